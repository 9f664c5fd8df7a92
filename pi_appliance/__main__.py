from pi_appliance.cli._main import main

main(prog_name="bedside-monitor")
