import { Readable } from 'node:stream';
import { constants, deflateSync } from 'node:zlib';
import { ethernetHeader, openTcp, pcapHeader, pcapRecordHeader } from '../../bench/replay/frames.js';
import { Dissector } from '../../src/capture/packets/dissector.js';
import { replayCapture, type ReplayOptions } from '../../src/capture/replay/replay.js';
import { defaultSettings } from '../../src/settings/declarations.js';
import type { Endpoint } from '../../src/wire/address.js';
import { formatHeaderBlock, type HeaderFields } from '../../src/wire/handshake.js';
import { encodeHit } from '../../src/wire/hit-writer.js';
import { encodeQuery, markOobMuid, QueryFlag } from '../../src/wire/query.js';

export const NODE = { ip: '203.0.113.2', port: 7001 };
export const QUERIER = { ip: '198.51.100.200', port: 6346 };
export const OK = 'GNUTELLA/0.6 200 OK';
const RAW_IP = 101;

export const host = (number: number, port = 40_000) => ({ ip: `198.18.${number >> 8}.${number & 0xff}`, port });
export const headers = (firstLine: string, fields: HeaderFields = {}) =>
  Buffer.from(formatHeaderBlock(firstLine, fields));
export const deflated = (...messages: Buffer[]) =>
  deflateSync(Buffer.concat(messages), { finishFlush: constants.Z_SYNC_FLUSH });

export const muid = (number: number) => markOobMuid(Buffer.alloc(16, number), QUERIER);

export const query = (number: number, { oob = true, hops = 1, ttl = 3 } = {}) =>
  encodeQuery(
    { muid: muid(number), ttl, hops },
    { text: 'blue moon', flags: oob ? QueryFlag.oob : 0, ggep: { SO: oob } },
  );

let hitsMade = 0;

export function hit(
  number: number,
  { entries = 1, xmlBytes = 0, ttl = 5, hops = 0, token = undefined as Buffer | undefined } = {},
) {
  const entry = () => ({ index: hitsMade++, size: 1000, name: 'blue moon.mp3', sha1: undefined });
  const body = {
    responder: host(99, 6346),
    guid: Buffer.alloc(16, 9),
    xml: Buffer.alloc(xmlBytes, 'x'),
    ggep: { SO: token },
  };
  return encodeHit({ muid: muid(number), ttl, hops }, { ...body, entries: Array.from({ length: entries }, entry) });
}

export interface LinkOptions {
  to?: Endpoint;
  request?: HeaderFields;
  reply?: HeaderFields;
  confirmation?: HeaderFields;
  firstSeq?: number;
}

/** A connection whose `packets` open it and shake hands, as two ultrapeers unless the headers say otherwise. */
export function link(from: Endpoint, { to = NODE, request, reply, confirmation, firstSeq = 1000 }: LinkOptions = {}) {
  const { caller, callee, opening } = openTcp(from, to, firstSeq);
  const packets = [
    ...opening,
    ...caller.data(headers('GNUTELLA CONNECT/0.6', { 'X-Ultrapeer': 'True', ...request })),
    ...callee.data(headers(OK, { 'X-Ultrapeer': 'True', ...reply })),
    ...caller.data(headers(OK, confirmation)),
  ];
  return { caller, callee, packets };
}

/** IP packets. A number among them is a pause, in milliseconds. */
export type Script = (Buffer | number)[];

function timed(script: Script) {
  let timeMs = Date.UTC(2024, 0, 1);
  return script.flatMap((item) => (typeof item === 'number' ? ((timeMs += item), []) : { bytes: item, timeMs }));
}

export function pcapOf(script: Script, linkType = 1, linkHeader = ethernetHeader) {
  const records = timed(script).flatMap(({ bytes, timeMs }) => {
    const header = linkHeader(bytes);
    return [pcapRecordHeader(timeMs, header.length + bytes.length), header, bytes];
  });
  return Buffer.concat([pcapHeader(linkType), ...records]);
}

/** Runs packets through the dissector alone. */
export function dissect(script: Script) {
  const messages: Buffer[] = [];
  const open = new Set();
  const dissector = new Dissector({
    onHandshake: () => undefined,
    onLinkUp: (ends) => open.add(ends),
    onMessage: (_ends, _sender, message) => messages.push(Buffer.from(message)),
    onLinkDown: (ends) => open.delete(ends),
  });
  for (const frame of timed(script)) dissector.add({ ...frame, linkType: RAW_IP });
  const openAtEnd = open.size;
  dissector.end();
  const { census } = dissector;
  return { messages, census, openAtEnd, skipped: nonZero(census.skipped, 'packets'), nowMs: dissector.nowMs };
}

export function nonZero<Field extends string>(volumes: Record<string, Record<Field, number>>, field: Field) {
  return Object.fromEntries(
    Object.entries(volumes).flatMap(([name, volume]) => (volume[field] ? [[name, volume[field]]] : [])),
  );
}

export const OPTIONS: ReplayOptions = {
  node: [],
  claimer: 'gtk-gnutella',
  loss: 0,
  roundTripMs: 100,
  seed: 1,
  settings: { ...defaultSettings(), maxRoutes: 10_000 },
};

export function replay(capture: Buffer | Iterable<Buffer>, options: Partial<ReplayOptions> = {}) {
  const input = Readable.from(Buffer.isBuffer(capture) ? [capture] : capture);
  return replayCapture(input, { name: 'x.pcap', ...OPTIONS, ...options });
}

/** A node with two ultrapeers: one that asks, and one that answers. */
export function smallNode(options?: LinkOptions) {
  const [asker, answerer] = [link(host(1), options), link(host(2), options)];
  return { asker, answerer, start: [...asker.packets, ...answerer.packets] };
}

/** One OOB query and its hit. */
export function oneSearch(): Script {
  const { asker, answerer, start } = smallNode();
  return [...start, ...asker.caller.data(query(1)), 1500, ...answerer.caller.data(hit(1))];
}
