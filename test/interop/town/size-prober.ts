import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Endpoint } from '../../../src/wire/address.js';
import { encodeGgep } from '../../../src/wire/ggep.js';
import { encodeHit } from '../../../src/wire/hit-writer.js';
import {
  encodeMessage,
  hopsOf,
  kindOf,
  muidOf,
  payloadOf,
  setTtlAndHops,
  withPayload,
} from '../../../src/wire/message.js';
import { encodePing, encodePong } from '../../../src/wire/ping-pong.js';
import { encodePush } from '../../../src/wire/push.js';
import { encodeQuery, parseQuery } from '../../../src/wire/query.js';
import { toBase32 } from '../../../src/wire/urn.js';
import { encodeVendor } from '../../../src/wire/vendor.js';
import { newMuid, ScriptedPeer } from '../../support/scripted-peer.js';
import { UNTIDY_SEARCHES } from './folders.js';

const andPast = (...limits: number[]) => limits.flatMap((limit) => [limit, limit + 1]);

/** Payload sizes at which some client, or the node, starts to discard a message or to close the link. */
const SIZES = {
  // An OOB proxy adds 5 bytes to a query.
  query: andPast(251, 256, 1024, 4096, 65_512, 65_535),
  push: andPast(1562, 40_960, 65_535),
  hit: andPast(1400, 2025, 16_361, 16_384, 65_512, 65_535),
  ping: andPast(200, 1024, 65_535),
  pong: andPast(489, 1024, 65_535),
  headPing: andPast(256, 65_535),
  // The last one ends the link.
  unknown: [1024, 65_536, 65_537],
};
const ENTRY_COUNTS = [10, 11, 255];
const PAUSE_MS = 1000;

/** A leaf that sends messages at and past every size limit, round and round, and dials again when it is thrown out. */
export class SizeProber {
  /** How often it has sent each of its probes. */
  readonly sent = new Map<string, number>();

  private link: ScriptedPeer | undefined;
  /** The servents whose hits it has seen, for its Pushes. */
  private readonly responders = new Map<string, Buffer>();
  private readonly hits = new Map<string, (muid: Buffer, text: string) => Buffer>();
  private readonly others = new Map<string, () => Buffer[]>();
  private serial = 0;

  constructor(
    readonly ip: string,
    private readonly ultrapeer: Endpoint,
  ) {
    const { hits, others } = this;
    const host = { ip, port: 6346 };
    const header = (ttl = 1) => ({ muid: newMuid(), ttl });
    const add = (kind: keyof typeof SIZES, make: (size: number) => Buffer[]) => {
      for (const size of SIZES[kind]) others.set(`${kind} of ${size} bytes`, () => make(size));
    };
    add('query', (size) => this.queriesOf(size));
    add('push', (size) =>
      [...this.responders.values()].map((serventGuid) =>
        withGgep(encodePush(header(4), { serventGuid, fileIndex: 1, downloader: host }), size),
      ),
    );
    add('ping', (size) => [withGgep(encodePing(header(2)), size)]);
    add('pong', (size) => [withGgep(encodePong(header(), { host, ultrapeer: false, files: 1, kibibytes: 1 }), size)]);
    add('headPing', (size) => [...this.responders.values()].map((guid) => headPingOf(guid, size)));
    add('unknown', (size) => [encodeMessage(0x55, header(), Buffer.alloc(size))]);
    for (const size of SIZES.hit) hits.set(`hit of ${size} bytes`, (muid, text) => this.hitOf(muid, text, 1, size));
    for (const count of ENTRY_COUNTS)
      hits.set(`hit of ${count} entries`, (muid, text) => this.hitOf(muid, text, count));
    for (const name of [...hits.keys(), ...others.keys()]) this.sent.set(name, 0);
  }

  async run(signal: AbortSignal) {
    while (!signal.aborted) {
      for (const [name, make] of this.others) {
        if (signal.aborted) break;
        if (!this.link || this.link.closed) await this.dial();
        this.send(name, make());
        await sleep(PAUSE_MS);
      }
    }
    this.link?.close();
  }

  private async dial() {
    this.link = await ScriptedPeer.connect(this.ultrapeer, { role: 'leaf', forget: true, localAddress: this.ip });
    this.link.share(...UNTIDY_SEARCHES);
    // The hits name the servents to aim at. They come by TCP (`NP`), which leaves the OOB queues to the searchers.
    const text = `festival bootleg ${100 + (++this.serial % 200)}`;
    this.link.send(encodeQuery({ muid: newMuid(), ttl: 4 }, { text, ggep: { NP: true } }));
    this.link.onMessage = (message) => {
      if (kindOf(message) === 'query') this.answer(message);
      if (kindOf(message) !== 'queryHit' || message.toString('latin1').includes('filler')) return;
      this.responders.set(message.toString('hex', 26, 30), Buffer.from(message.subarray(-16)));
    };
  }

  /** With the hit that it has sent least often. */
  private answer(query: Buffer) {
    const { text } = parseQuery(query);
    if (!UNTIDY_SEARCHES.includes(text)) return;
    const [name, make] = [...this.hits].reduce((a, b) => (this.sent.get(b[0])! < this.sent.get(a[0])! ? b : a));
    const hit = make(muidOf(query), text);
    setTtlAndHops(hit, hopsOf(query) + 1, 0);
    this.send(name, [hit]);
  }

  private send(name: string, messages: Buffer[]) {
    if (messages.length === 0) return;
    this.link!.send(...messages);
    this.sent.set(name, this.sent.get(name)! + 1);
  }

  /** One is long in its text, and one in its extensions. Two of their three words get them past every QRP table, and the third keeps them from being repeats. */
  private queriesOf(size: number) {
    const query = (text: string) => encodeQuery({ muid: newMuid(), ttl: 4 }, { text });
    const words = () => `festival bootleg take${++this.serial}`;
    return [query(words().padEnd(size - 3, ' festival')), withGgep(query(words()), size)];
  }

  private hitOf(muid: Buffer, text: string, count: number, size?: number) {
    const entries = Array.from({ length: count }, () => ({
      index: ++this.serial,
      name: `${text} filler ${this.serial}.ogg`,
      size: 3_000_000 + this.serial,
      sha1: toBase32(randomBytes(20)),
    }));
    const hit = { responder: { ip: this.ip, port: 6346 }, guid: this.link!.guid, vendor: 'RAZA', entries };
    const bare = encodeHit({ muid }, hit);
    if (size === undefined) return bare;
    const [start, end] = ['<?xml version="1.0"?><audios><audio index="0" title="', '"/></audios>\0'];
    const xml = start.padEnd(size - payloadOf(bare).length - end.length, 'la ') + end;
    return encodeHit({ muid }, { ...hit, xml: Buffer.from(xml) });
  }
}

/** The message, filled up to `size` bytes of payload with a GGEP field that nobody knows. */
function withGgep(message: Buffer, size: number, fields = {}) {
  const room = size - payloadOf(message).length;
  const blockOf = (length: number) => encodeGgep({ ...fields, FILL: Buffer.alloc(length, 'x') });
  let length = room - blockOf(1).length + 1;
  while (blockOf(length).length > room) length--;
  return withPayload(message, payloadOf(message), blockOf(length), Buffer.alloc(room - blockOf(length).length));
}

function headPingOf(guid: Buffer, size: number) {
  const body = Buffer.from(`\x10urn:sha1:${toBase32(randomBytes(20))}`, 'latin1');
  return withGgep(encodeVendor('headPing', 2, { muid: newMuid() }, body), size, { PUSH: guid });
}
