// What makes a capture less than whole must give the right figures, or a note.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { ACK, FIN, openTcp, RESET, SYN, udpPacket } from '../../bench/replay/frames.js';
import { renderReport } from '../../src/capture/replay/render.js';
import { replayCaptures } from '../../src/capture/replay/replay.js';
import { encodeMessage, setTtlAndHops } from '../../src/wire/message.js';
import { requireProgram } from '../support/programs.js';
import { scratchDir } from '../support/scratch.js';
import { recorded, recordedPath } from './recorded.js';
import {
  dissect,
  hit,
  host,
  link,
  muid,
  NODE,
  nonZero,
  oneSearch,
  OPTIONS,
  pcapOf,
  query,
  replay,
  type Script,
  smallNode,
} from './support.js';

const notesOf = async (script: Script) => (await replay(pcapOf(script))).notes.join('\n');
const cuts = (script: Script) =>
  Object.entries(dissect(script).census.linksCutShort)
    .filter(([, count]) => count > 0)
    .map(([cut]) => cut);

describe('a reset', () => {
  /** A segment at another sequence number than the sender's next. */
  function stray(sender: ReturnType<typeof link>['caller'], flags: number, offset: number) {
    const { seq } = sender;
    sender.seq += offset;
    const segment = sender.segment(flags);
    sender.seq = seq;
    return segment;
  }

  it.each([1, 1000, -1, -40, 2 ** 30, -(2 ** 30)])('is ignored %d bytes from the next one expected', (offset) => {
    const { caller, callee, packets } = link(host(1));
    const script = [
      ...packets,
      stray(caller, RESET, offset),
      stray(callee, RESET | ACK, offset),
      ...caller.data(query(1)),
    ];
    expect(dissect(script)).toMatchObject({ messages: [query(1)], openAtEnd: 1, skipped: {} });
    expect(cuts(script)).toEqual([]);
  });

  it('ends the link at the next one expected, and after a FIN, with no note for data that was under way', () => {
    for (const finishes of [false, true]) {
      const { caller, callee, packets } = link(host(1));
      const script = [
        ...packets,
        ...(finishes ? [caller.segment(FIN | ACK)] : []),
        caller.segment(RESET),
        ...callee.data(query(1)),
      ];
      expect([dissect(script).openAtEnd, cuts(script)]).toEqual([0, []]);
    }
  });

  it('gets a note if it was in its place, and yet its sender carried on', async () => {
    const { asker, start } = smallNode();
    expect(await notesOf([...start, asker.caller.segment(RESET), ...asker.caller.data(query(1))])).toMatch(
      /1 link was cut short by a reset/,
    );
  });

  it('gets a note if its sender goes on acknowledging', () => {
    const { caller, callee, packets } = link(host(1));
    const script = [...packets, caller.segment(RESET), 1000, ...callee.data(query(1)), caller.segment(ACK)];
    expect(cuts(script)).toEqual(['afterReset']);
  });

  it.each([1, 20, 5000, -1, -40, 2 ** 30, -(2 ** 30)])('is not done by a FIN that is %d bytes off', (offset) => {
    const { caller, callee, packets } = link(host(1));
    const fins = () => [stray(caller, FIN | ACK, offset), stray(callee, FIN | ACK, offset)];
    const script = [...packets, ...fins(), ...caller.data(query(1)), callee.segment(ACK)];
    script.push(stray(caller, FIN | ACK, offset), callee.segment(ACK));
    expect(dissect(script)).toMatchObject({ messages: [query(1)], openAtEnd: 1, skipped: {} });
    expect(cuts(script)).toEqual([]);
    expect(dissect([...script, caller.segment(FIN | ACK), callee.segment(FIN | ACK)]).openAtEnd).toBe(0);
  });

  it('is not done by a SYN that nobody answers', () => {
    const { caller, packets } = link(host(1));
    expect(dissect([...packets, stray(caller, SYN, 5000), ...caller.data(query(1))]).messages).toEqual([query(1)]);
  });
});

describe('a link that is cut short', () => {
  it.each(['an acknowledgement', 'a later empty segment', 'a FIN'])('by lost segments is shown up by %s', (proof) => {
    const { caller, callee, packets } = link(host(1));
    caller.data(query(1));
    const last = proof === 'an acknowledgement' ? callee.segment(ACK) : caller.segment(proof === 'a FIN' ? FIN : ACK);
    expect(cuts([...packets, last])).toEqual(['gap']);
  });

  it('is not seen where an acknowledgement overtakes its data, or only a FIN is lost', () => {
    const { caller, callee, packets } = link(host(1));
    const data = caller.data(query(1));
    caller.segment(FIN | ACK);
    expect(cuts([...packets, callee.segment(ACK), ...data])).toEqual([]);
  });

  it.each([
    [Buffer.alloc(23, 0x7f), /1 link was cut short by bad compression or framing/],
    [hit(1).subarray(0, 40), /1 link ends inside a message/],
  ])('by its own bytes gets a note (%#)', async (bytes, note) => {
    const { asker, start } = smallNode();
    expect(await notesOf([...start, ...asker.caller.data(bytes)])).toMatch(note);
  });

  it('by the end of the file gets a note', async () => {
    expect((await replay(pcapOf(oneSearch()).subarray(0, -10))).notes[0]).toMatch(/^The file is cut off/);
  });
});

describe('a link that is missing', () => {
  const sentBy = (ip: string, packets: Buffer[]) =>
    packets.filter((packet) => packet.subarray(12, 16).join('.') === ip);

  it.each([host(3).ip, NODE.ip])('for want of one direction gets a note: only from %s', async (ip) => {
    const { caller, callee, packets } = link(host(3));
    const half = sentBy(ip, [...packets, ...caller.data(hit(1, { xmlBytes: 40_000 })), ...callee.data(query(2))]);
    const note = /1 Gnutella connection was captured in one direction only/;
    expect(await notesOf([...oneSearch(), ...half])).toMatch(note);
    await expect(replay(pcapOf(half))).rejects.toThrow(note);
  });

  it('because it was open already gets a note', async () => {
    const { caller } = openTcp(host(3), NODE, 1);
    expect(await notesOf([...oneSearch(), ...caller.data(query(2))])).toMatch(
      /1 connection began before the capture.*--record/,
    );
  });
});

describe('time', () => {
  const packet = udpPacket(host(1), NODE, query(1));
  /** A packet at each of these seconds. */
  const at = (...seconds: number[]) =>
    dissect(seconds.flatMap((second, index) => [1000 * (second - (seconds[index - 1] ?? second)), packet]));

  it.each([
    ['a second clock that is ahead', [0, 3600, 1, 3601, 3602, 2, 3], 3],
    ['a second clock that is behind', [0, -3600, 1, -3599, -3598, 2, 3], 3],
    ['three clocks', [0, 60, -60, 1, 61, -59, 62], 2],
    ['one stray timestamp far ahead', [0, 1, 1e8, 2, 3], 3],
    ['one stray timestamp of 1970', [0, 1, -1.7e9, 2, 3], 3],
    ['a real pause', [0, 1, 100, 101], 101],
  ])('has the true length with %s', (_name, seconds, length) => {
    const { nowMs, census } = at(...seconds);
    expect([Math.round(nowMs / 1000), census.all.packets]).toEqual([length, seconds.length]);
  });

  it('gets a note if it stands still', async () => {
    const capture = pcapOf(oneSearch());
    for (let at = 24; at < capture.length; at += 16 + capture.readUInt32LE(at + 8)) capture.fill(0, at, at + 8);
    expect((await replay(capture)).notes[0]).toMatch(/^All packets have the same timestamp/);
    expect(await notesOf(oneSearch())).not.toContain('timestamp');
  });

  it('does not expire a query over one stray timestamp', async () => {
    const script = oneSearch().flatMap((item) => (typeof item === 'number' ? [1e10, packet, item - 1e10] : item));
    expect(nonZero((await replay(pcapOf(script))).hits.outcomes, 'messages')).toEqual({ deliveredByUdp: 1 });
  });

  it.each([
    [3_600_000, /Time jumped ahead 1 time, by up to 1h00m/],
    [-2000, /Time went back 1 time, by up to 2s/],
  ])('gets a note for a step of %d ms', async (step, note) => {
    expect(await notesOf(oneSearch().map((item) => (typeof item === 'number' ? step : item)))).toMatch(note);
  });

  it('gets none for the disorder of a busy card, or a quiet minute', async () => {
    expect(await notesOf([...oneSearch(), -20, packet, 60_000, packet])).not.toContain('Time');
  });
});

describe('duplicates', () => {
  const datagram = (id: number) => {
    const packet = udpPacket(host(1), NODE, query(1));
    packet.writeUInt16BE(id, 4);
    return packet;
  };
  const counted = (script: Script) => dissect(script).census.udpMessages.query.messages;

  it('are known after a router, and when they are not next to each other', () => {
    expect(counted([datagram(1), datagram(2), 500, datagram(1).fill(63, 8, 9), datagram(2)])).toBe(2);
  });

  it("are not a sender's own repeats", () => {
    expect([counted([datagram(1), datagram(2)]), counted([datagram(0), 100, datagram(0)])]).toEqual([2, 2]);
  });

  it('of fragments leave no piece over', async () => {
    const report = await replay(readFileSync(recordedPath('merged.pcapng.gz')));
    expect([report.udpMessages.pong, nonZero(report.skipped, 'packets')]).toEqual([2, { duplicate: 2 }]);
  });
});

describe('several files', () => {
  function inputs(files: Buffer[], open = { now: 0, most: 0 }) {
    async function* read(file: Buffer) {
      open.most = Math.max(open.most, ++open.now);
      try {
        yield* Readable.from([file]);
      } finally {
        open.now--;
      }
    }
    return files.map((file, index) => ({ name: `file${index}`, isFile: true, open: () => read(file) }));
  }
  const search = oneSearch().flatMap((item) => [item, 1]);
  /** The packets that `keep` picks, at their own times. */
  const part = (keep: (packet: Buffer, index: number) => boolean) =>
    pcapOf(search.filter((item, index) => typeof item === 'number' || keep(item, index)));
  const whole = () => replay(pcapOf(search));

  it('are merged when each has one direction', async () => {
    const isFromNode = (packet: Buffer) => packet[12] === 203;
    const report = await replayCaptures(
      inputs([gzipSync(part(isFromNode)), part((packet) => !isFromNode(packet))]),
      OPTIONS,
    );
    expect({ ...report, capture: { ...report.capture, files: 1 } }).toEqual(await whole());
  });

  it.each([2000, -2000])('get a note when the clock of one direction is off by %d ms', async (skewMs) => {
    const isFromNode = (item: Buffer | number) => typeof item !== 'number' && item[12] === 203;
    const skewed = pcapOf([skewMs, ...search.filter((item) => typeof item === 'number' || isFromNode(item))]);
    const report = await replayCaptures(inputs([skewed, part((packet) => !isFromNode(packet))]), OPTIONS);
    expect(report.notes).toContainEqual(expect.stringMatching(/after its own acknowledgement.* editcap -t/));
  });

  it('are open only in their turn, and one may be empty', async () => {
    const open = { now: 0, most: 0 };
    const files = search.flatMap((item, at) => (typeof item === 'number' ? [] : part((_, index) => index === at)));
    const report = await replayCaptures(inputs([Buffer.alloc(0), ...files.reverse()], open), OPTIONS);
    expect([report.hits, open]).toEqual([(await whole()).hits, { now: 0, most: 1 }]);
  });

  it('are read on after one that is damaged, which is named', async () => {
    const first = Buffer.concat([part((_, index) => index < 10), Buffer.alloc(100, 0xee)]);
    const report = await replayCaptures(inputs([part((_, index) => index >= 10), first]), OPTIONS);
    expect([report.hits, report.capture.damage]).toEqual([(await whole()).hits, expect.stringMatching(/ of file1$/)]);
  });

  it('are refused for one that is no capture', async () => {
    await expect(replayCaptures(inputs([pcapOf(search), Buffer.from('notes')]), OPTIONS)).rejects.toThrow(
      'file1 is not a packet capture',
    );
  });
});

it('adds back only the hits that the node did not relay', async () => {
  const { asker, answerer, start } = smallNode({ reply: { 'X-Features': 'OSQH/0.1' } });
  const [diverted, fellBack] = [hit(1), hit(1, { entries: 2 })];
  const script = [
    ...start,
    ...asker.caller.data(query(1)),
    ...answerer.caller.data(Buffer.concat([diverted, fellBack])),
  ];
  setTtlAndHops(fellBack, 4, 1);
  const { tcpBytes, node } = await replay(pcapOf([...script, ...asker.callee.data(fellBack)]));
  const hitBytes = diverted.length + fellBack.length;
  expect(node.hitBytesNotRelayed).toBe(diverted.length);
  expect(tcpBytes).toMatchObject({ withoutOsqh: query(1).length + 2 * hitBytes, saved: hitBytes });
});

it('names the messages of a real DHT, with or without a link beside them', async () => {
  const dht = recorded('dht.pcap');
  const names = 'ping 1, pong 1, store 25, stored 25, find node 33, nodes 34, find value 9, values 8';
  await expect(replay(dht)).rejects.toThrow(`(DHT: 136). Messages of Gnutella's DHT: ${names}.`);
  const report = await replay(Buffer.concat([pcapOf(oneSearch()), dht]));
  expect([report.skipped.dht.packets, report.capture.dhtMessages.findNode]).toEqual([136, 33]);
  expect(renderReport(report)).toContain(names);
});

it('names HSEP', async () => {
  const { asker, start } = smallNode();
  const report = await replay(
    pcapOf([...start, ...asker.caller.data(encodeMessage(0xcd, { muid: muid(1) }, Buffer.alloc(24)))]),
  );
  expect(report.tcpMessages).toMatchObject({ hsep: 1, unknown: 0 });
  expect(renderReport(report)).toMatch(/^HSEP +1 +47 B/m);
});

it.for([
  ['netmon1', 'NetMon) 1'],
  ['snoop', 'snoop'],
  ['ngsniffer', 'Sniffer for DOS'],
  ['ngwsniffer_2_0', 'NetXray'],
  ['observer', 'Observer'],
  ['visual', 'Visual Networks'],
  ['5views', '5View'],
  ['nettl', 'nettl'],
  ['lanalyzer', 'LANalyzer'],
])("names editcap's %s format", async ([format, name], context) => {
  requireProgram(context, 'editcap');
  const file = join(scratchDir(), 'converted');
  execFileSync('editcap', ['-F', format!, '-r', recordedPath('ethernet.pcap'), file, '1-8'], { stdio: 'pipe' });
  await expect(replay(readFileSync(file))).rejects.toThrow(name);
});
