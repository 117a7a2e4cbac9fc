// A recording as a node writes it, of a core that is fed the replay benchmark's synthetic traffic.
import { setTimeout as sleep } from 'node:timers/promises';
import { silentLog } from '../../src/base/log.js';
import { CaptureReader } from '../../src/capture/file/capture-reader.js';
import { Dissector } from '../../src/capture/packets/dissector.js';
import { Recording } from '../../src/capture/record/recording.js';
import { NodeFilter } from '../../src/capture/replay/node-filter.js';
import { NodeReplay } from '../../src/capture/replay/node-replay.js';
import { defaultSettings } from '../../src/settings/declarations.js';
import { generateCapture } from '../replay/generator.js';

/** `slowdown` stretches the traffic's time. */
export async function writeRecording(file: string, bytes: number, slowdown: number): Promise<void> {
  const settings = { ...defaultSettings(), recordLimit: bytes };
  const node = new NodeReplay({ settings, claimer: 'gtk-gnutella', loss: 0, roundTripMs: 100, seed: 1 });
  const recording = await Recording.start(node.core, file, silentLog);
  const dissector = new Dissector(new NodeFilter([], node));
  const reader = new CaptureReader((frame) => dissector.add({ ...frame, timeMs: frame.timeMs * slowdown }));
  for (const chunk of generateCapture({ seed: 1, minBytes: 10 * bytes }).chunks) {
    if (!recording.state.recording) break;
    reader.push(chunk);
    // For the disk.
    await sleep(1);
  }
  await recording.stop('done');
}
