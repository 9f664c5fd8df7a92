<?xml version="1.0"?>
<!DOCTYPE service-group SYSTEM "avahi-service.dtd">
<!-- The port must be the one under [web] in /etc/bedside-monitor/bedside-monitor.toml. -->
<service-group>
  <name replace-wildcards="yes">Bedside monitor on %h</name>
  <service>
    <type>_http._tcp</type>
    <port>8080</port>
    <txt-record>path=/</txt-record>
  </service>
</service-group>
