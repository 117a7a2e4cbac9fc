// What the LimeWire tests share.
import { onTestFinished } from 'vitest';
import { type LimeOptions, LimeWire } from './limewire.js';

/** A core that is stopped when the test ends. */
export async function startLime(options: LimeOptions) {
  const lime = await LimeWire.start(options);
  onTestFinished(() => lime.stop());
  return lime;
}
