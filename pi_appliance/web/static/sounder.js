// The phone's own alarm sound. Browsers allow it only after a touch.

const PULSE_S = 0.16;
const BURSTS = {
  urgent: { startsS: [0, 0.25, 0.5, 1.0, 1.25], everyS: 2.2, hertz: 880 },
  technical: { startsS: [0, 0.45, 0.9], everyS: 4, hertz: 520 },
};
let audio;
let playing;

export const canSound = () => audio?.state === "running";

export async function unlock() {
  if (navigator.audioSession) navigator.audioSession.type = "playback"; // past the silent switch
  audio ??= new AudioContext();
  await Promise.race([audio.resume(), new Promise((resolve) => setTimeout(resolve, 1500))]);
}

export function stop() {
  playing?.source.stop();
  playing = undefined;
}

// The burst is a looped buffer, so it goes on even if the browser slows this page's timers.
export function play(name, loop = true) {
  if (!audio || (playing?.name === name && playing.source.loop)) return;
  stop();
  const { startsS, everyS, hertz } = BURSTS[name];
  const rate = audio.sampleRate;
  const buffer = audio.createBuffer(1, Math.round(everyS * rate), rate);
  const wave = buffer.getChannelData(0);
  for (const startS of startsS) {
    for (let at = 0; at < PULSE_S * rate; at++) {
      const edge = Math.min(1, at / (0.02 * rate), (PULSE_S * rate - at) / (0.02 * rate));
      wave[Math.round(startS * rate) + at] = 0.9 * edge * Math.sign(Math.sin((2 * Math.PI * hertz * at) / rate));
    }
  }
  const source = new AudioBufferSourceNode(audio, { buffer, loop });
  source.connect(audio.destination);
  source.start();
  if (loop) playing = { name, source };
}
