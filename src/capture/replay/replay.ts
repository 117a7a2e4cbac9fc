import { UserError } from '../../base/errors.js';
import { CaptureReader, NotACapture } from '../file/capture-reader.js';
import { gunzipIfNeeded } from '../file/gunzip.js';
import { addFrames, type Census, SKIP_REASONS, type SkipReason } from '../packets/census.js';
import { Dissector } from '../packets/dissector.js';
import { NodeFilter } from './node-filter.js';
import type { NodeAddress } from './node-finder.js';
import { NodeReplay, type ReplayModel } from './node-replay.js';
import { buildReport, formatNodeAddress, type ReplayReport } from './report.js';

const REASONS_NAMED = 4;

export interface ReplayOptions extends ReplayModel {
  /** For error messages. */
  name: string;
  /** Empty when the node is to be found from the handshakes. */
  node: readonly NodeAddress[];
}

/** Reads a capture once, in bounded memory. Rejects with a `UserError` when there is nothing to replay. */
export async function replayCapture(input: AsyncIterable<Buffer>, options: ReplayOptions): Promise<ReplayReport> {
  const replay = new NodeReplay(options);
  const filter = new NodeFilter(options.node, replay);
  const dissector = new Dissector(filter);
  const { census } = dissector;
  const reader = new CaptureReader((frame) => dissector.add(frame));
  try {
    for await (const chunk of gunzipIfNeeded(input, (damage) => (reader.damage ??= damage))) {
      reader.push(chunk);
      if (reader.damage) break;
    }
    reader.end();
  } catch (error) {
    if (!(error instanceof NotACapture)) throw error;
    throw new UserError(`${options.name} is not a packet capture: ${reader.damage ?? error.message}`);
  }
  if (reader.cutOffBytes > 0) {
    const lastPacket = { packets: 1, bytes: reader.cutOffBytes };
    addFrames(census.all, lastPacket);
    census.skip('cutOff', lastPacket);
  }
  // Links that the capture leaves open must stay so until the buffers are empty.
  filter.decide();
  replay.drain();
  dissector.end();

  if (census.links.plain + census.links.deflated === 0) throw noGnutella(options.name, census, reader.damage);
  if (!replay.identity) {
    const [sought, likely] = [filter.node, filter.finder.choose([])].map((node) =>
      node.map(formatNodeAddress).join(' or '),
    );
    const hint = options.node.length > 0 ? `the captured node looks like ${likely}` : 'name another node with --node';
    throw new UserError(`no readable Gnutella link in ${options.name} has ${sought} at one end; ${hint}`);
  }
  const facts = { format: reader.format!.name, durationMs: Math.round(dissector.nowMs), damage: reader.damage ?? null };
  return buildReport({ facts, census, filter, replay, model: options });
}

function noGnutella(name: string, census: Census, damage: string | undefined): UserError {
  const { all, read, skipped, unknownLinkTypes } = census;
  const counts = (Object.keys(skipped) as SkipReason[]).map(
    (reason) => [skipped[reason].packets, SKIP_REASONS[reason]] as const,
  );
  const held = [...counts, [read.packets, 'Gnutella over UDP'] as const]
    .filter(([packets]) => packets > 0)
    .sort(([a], [b]) => b - a)
    .slice(0, REASONS_NAMED)
    .map(([packets, what]) => `${what}: ${packets}`);
  const sentences = [
    `${name} holds no Gnutella link that can be read`,
    all.packets === 0
      ? 'It has no packets'
      : `It has ${all.packets} packet${all.packets === 1 ? '' : 's'} (${held.join('; ')})`,
    damage && `Reading stopped at ${damage}`,
    unknownLinkTypes.size > 0 &&
      `Link type ${[...unknownLinkTypes][0]} is not Ethernet, Linux cooked, loopback or raw IP`,
    skipped.snapped.packets > 0 && 'Capture whole packets, with tcpdump -s 0',
    skipped.beganBeforeCapture.packets > 0 && 'A link is found by its handshake, so start the capture before the node',
  ];
  return new UserError(sentences.filter(Boolean).join('. '));
}
