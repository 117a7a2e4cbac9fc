import { UserError } from '../../base/errors.js';
import { formatCounted } from '../../base/format.js';
import type { CaptureInput } from '../file/frame-source.js';
import { SKIP_REASONS, type SkipReason } from '../packets/census.js';
import { Dissector } from '../packets/dissector.js';
import { nameOfInputs, readCaptures } from '../read-captures.js';
import { NodeFilter } from './node-filter.js';
import type { NodeAddress } from './node-finder.js';
import { NodeReplay, type ReplayModel } from './node-replay.js';
import { readingNotes } from './notes.js';
import { type Reading, readingOf } from './reading.js';
import { dhtInWords } from './words.js';
import { buildReport, formatNodeAddress, type ReplayReport } from './report.js';

const REASONS_NAMED = 4;

export interface ReplayOptions extends ReplayModel {
  /** Empty when the node is to be found from the handshakes. */
  node: readonly NodeAddress[];
  /** The one that ends the inputs early. */
  signal?: AbortSignal;
}

/** Reads the inputs once, as one capture, in bounded memory. Rejects with a `UserError` when there is nothing to replay. */
export async function replayCaptures(inputs: readonly CaptureInput[], options: ReplayOptions): Promise<ReplayReport> {
  const replay = new NodeReplay(options);
  const filter = new NodeFilter(options.node, replay);
  const dissector = new Dissector(filter);
  const files = await readCaptures(inputs, dissector, options.signal);
  // Links that the capture leaves open must stay so until the buffers are empty.
  filter.decide();
  replay.drain();
  dissector.end();

  const reading = readingOf(files, dissector);
  if (!replay.identity) throw nothingToReplay(nameOfInputs(inputs), reading, filter);
  return buildReport({ reading, census: dissector.census, filter, replay, model: options });
}

/** For one stream of bytes. Its `name` is for error messages. */
export function replayCapture(
  input: AsyncIterable<Buffer>,
  options: ReplayOptions & { name: string },
): Promise<ReplayReport> {
  return replayCaptures([{ name: options.name, open: () => input }], options);
}

/** Says why a capture showed no link of the node. */
export function nothingToReplay(name: string, reading: Reading, filter: NodeFilter): UserError {
  if (reading.links.plain + reading.links.deflated === 0) return noGnutella(name, reading);
  const [sought, likely] = [filter.node, filter.finder.choose([])].map((node) =>
    node.map(formatNodeAddress).join(' or '),
  );
  const hint = filter.found === 'given' ? `the captured node looks like ${likely}` : 'name another node with --node';
  const problem = `no readable Gnutella link in ${name} has ${sought} at one end; ${hint}.`;
  return new UserError([problem, ...readingNotes(reading)].join(' '));
}

function noGnutella(name: string, reading: Reading): UserError {
  const { capture, skipped } = reading;
  const counts = (Object.keys(skipped) as SkipReason[]).map(
    (reason) => [skipped[reason].packets, SKIP_REASONS[reason]] as const,
  );
  const held = [...counts, [capture.packetsRead, 'Gnutella over UDP'] as const]
    .filter(([packets]) => packets > 0)
    .sort(([a], [b]) => b - a)
    .slice(0, REASONS_NAMED)
    .map(([packets, what]) => `${what}: ${packets}`);
  const contents =
    capture.packets === 0 ? 'no packets' : `${formatCounted(capture.packets, 'packet')} (${held.join('; ')})`;
  const problem = `${name} holds no Gnutella link that can be read. It has ${contents}.`;
  const dht = dhtInWords(capture.dhtMessages).map((line) => `${line}.`);
  return new UserError([problem, ...dht, ...readingNotes(reading)].join(' '));
}
