import type { Frame } from './format.js';
import { type CaptureInput, FrameSource } from './frame-source.js';

/** An input whose turn has not come. A file is closed meanwhile, so that a thousand rotated ones cost no more than one. */
interface Waiting {
  input: CaptureInput;
  startMs: number;
  source: FrameSource | undefined;
}

/**
 * Passes on the frames of all inputs by their timestamps, whether the inputs follow each other or overlap. The frames
 * of one input keep their order. `onEnd` hears of each input once it has been read.
 */
export async function readInTimeOrder(
  inputs: readonly CaptureInput[],
  onFrame: (frame: Frame) => void,
  onEnd: (source: FrameSource) => void,
): Promise<void> {
  const areSeveral = inputs.length > 1;
  const unclosed = new Set<FrameSource>();
  const close = (source: FrameSource): Promise<void> => (unclosed.delete(source), source.close());
  /** False once the source has ended. */
  const refill = async (source: FrameSource): Promise<boolean> => {
    if (await source.refill()) return true;
    onEnd(source);
    await close(source);
    return false;
  };
  const open = async (input: CaptureInput): Promise<FrameSource | undefined> => {
    const source = new FrameSource(input, areSeveral);
    unclosed.add(source);
    return (await refill(source)) ? source : undefined;
  };

  try {
    const waiting: Waiting[] = [];
    for (const input of inputs) {
      const source = await open(input);
      if (!source) continue;
      const closesMeanwhile = areSeveral && input.isFile;
      waiting.push({ input, startMs: source.head!.timeMs, source: closesMeanwhile ? undefined : source });
      if (closesMeanwhile) await close(source);
    }
    waiting.sort((a, b) => a.startMs - b.startMs || a.input.name.localeCompare(b.input.name, 'en', { numeric: true }));

    const active: FrameSource[] = [];
    while (active.length > 0 || waiting.length > 0) {
      const source = earliest(active);
      if (!source || source.head!.timeMs > (waiting[0]?.startMs ?? Infinity)) {
        const next = waiting.shift()!;
        const opened = next.source ?? (await open(next.input));
        if (opened) active.push(opened);
        continue;
      }
      onFrame(source.take());
      // With no other input to merge, the rest of the chunk needs no look at its times.
      if (active.length === 1 && waiting.length === 0) while (source.head) onFrame(source.take());
      if (!source.head && !(await refill(source))) active.splice(active.indexOf(source), 1);
    }
  } finally {
    await Promise.all([...unclosed].map(close));
  }
}

function earliest(sources: readonly FrameSource[]): FrameSource | undefined {
  let best = sources[0];
  for (const source of sources) if (source.head!.timeMs < best!.head!.timeMs) best = source;
  return best;
}
