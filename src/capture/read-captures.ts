import { UserError } from '../base/errors.js';
import type { CaptureInput, FrameSource } from './file/frame-source.js';
import { readInTimeOrder } from './file/time-order.js';
import { addFrames } from './packets/census.js';
import type { Dissector } from './packets/dissector.js';

export interface FileFacts {
  /** That of the file that ends first, if they differ. */
  format: 'pcap' | 'pcapng';
  files: number;
  /** Why reading stopped before the end of an input. */
  damage: string | null;
  /** The user ended the reading. */
  wasStopped: boolean;
}

/** What to call the inputs in a message. */
export const nameOfInputs = (inputs: readonly CaptureInput[]): string =>
  inputs.length === 1 ? inputs[0]!.name : `the set of ${inputs.length} files`;

/**
 * Feeds the inputs to the dissector as one capture. The links are left open: the caller ends the dissector. Rejects
 * with a `UserError` for an input that cannot be read or is no capture.
 */
export async function readCaptures(
  inputs: readonly CaptureInput[],
  dissector: Dissector,
  stop?: AbortSignal,
): Promise<FileFacts> {
  const { census } = dissector;
  const damages: string[] = [];
  let format: FileFacts['format'] | undefined;
  const onEnd = ({ reader, input }: FrameSource): void => {
    format ??= reader.format?.name;
    if (reader.damage) damages.push(inputs.length > 1 ? `${reader.damage} of ${input.name}` : reader.damage);
    if (reader.cutOffBytes === 0) return;
    const lastPacket = { packets: 1, bytes: reader.cutOffBytes };
    addFrames(census.all, lastPacket);
    census.skip('cutOff', lastPacket);
  };
  await readInTimeOrder(inputs, (frame) => dissector.add(frame), onEnd).catch((error: unknown) => {
    // An input that was stopped before its header only seems to be no capture.
    if (!stop?.aborted || census.all.packets > 0) throw error;
  });
  if (!format && stop?.aborted) throw new UserError(`stopped before a packet came from ${nameOfInputs(inputs)}`);
  if (!format) throw new UserError(`all ${inputs.length} files are empty`);
  dissector.flush();
  return { format, files: inputs.length, damage: damages.join(', and at ') || null, wasStopped: !!stop?.aborted };
}
