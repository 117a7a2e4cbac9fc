import { chmodSync, existsSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { CaptureReader } from '../../../src/capture/file/capture-reader.js';
import { Dissector } from '../../../src/capture/packets/dissector.js';
import { WRITE_EVERY_MS } from '../../../src/capture/record/disk-writer.js';
import { CLOSE_TIMEOUT_MS, MAX_BACKLOG_BYTES, Recording } from '../../../src/capture/record/recording.js';
import { replayCaptures } from '../../../src/capture/replay/replay.js';
import { encodeMessage, kindOf, MAX_PAYLOAD } from '../../../src/wire/message.js';
import { encodePing } from '../../../src/wire/ping-pong.js';
import { Rig } from '../../support/core-rig.js';
import { recordingLog } from '../../support/node.js';
import { scratchDir } from '../../support/scratch.js';
import { hit, muid, nonZero, OPTIONS, query, replay } from '../support.js';

const settled = () => new Promise(setImmediate);
const filler = (bytes: number) => encodeMessage(0x99, { muid: muid(1) }, Buffer.alloc(bytes));

/** Takes 1,000 bytes at a time until it is full. */
class MemoryDisk {
  bytes = Buffer.alloc(0);
  room = Infinity;
  hangs = false;
  closed = false;

  async write(batch: Buffer, at: number) {
    if (this.hangs) await new Promise(() => undefined);
    const taken = batch.subarray(at, at + Math.min(1000, this.room - this.bytes.length));
    if (taken.length === 0) throw Object.assign(new Error('no space'), { code: 'ENOSPC' });
    this.bytes = Buffer.concat([this.bytes, taken]);
    return { bytesWritten: taken.length };
  }

  async truncate(length: number) {
    this.bytes = this.bytes.subarray(0, length);
  }

  async close() {
    this.closed = true;
  }
}

/** A core with two links that are already open when the recording starts. */
function recordingRig(options = {}, askerInfo = {}) {
  const rig = new Rig(options);
  const [asker, answerer] = [rig.ultrapeer({ direction: 'in', ...askerInfo }), rig.ultrapeer({ direction: 'out' })];
  const [disk, logged] = [new MemoryDisk(), recordingLog()];
  const recording = new Recording(rig.core, 'x.pcapng', disk, logged.log);
  const stop = async () => (await recording.stop('done'), disk.bytes);
  /** Whether a plain search still finds its way there and back. */
  const routes = (number: number) => {
    asker.send(query(number, { oob: false }));
    answerer.send(hit(number));
    return asker.received.splice(0).filter((message) => kindOf(message) === 'queryHit').length === 1;
  };
  return { rig, asker, answerer, disk, logged, recording, stop, routes };
}

function readBack(file: Buffer) {
  const events: unknown[][] = [];
  const neighbours: unknown[] = [];
  const dissector = new Dissector({
    onHandshake: () => undefined,
    onLinkUp: (ends) => neighbours.push(ends.find((end) => !end.isRecorder)),
    onMessage: (_ends, sender, message) => events.push([sender.isRecorder ? 'sent' : 'received', Buffer.from(message)]),
    onLinkDown: () => events.push(['down']),
  });
  new CaptureReader((frame) => dissector.add(frame)).push(file);
  dissector.flush();
  return { events, neighbours, census: dissector.census };
}

describe('a recording', () => {
  it('holds each message as it came and as it left, but none that a send queue refused', async () => {
    const { asker, answerer, stop } = recordingRig();
    const [first, second, largest] = [query(1), query(2), filler(MAX_PAYLOAD)];
    asker.send(first);
    answerer.full = true;
    asker.send(second, largest);
    asker.close();
    expect(readBack(await stop()).events).toEqual([
      ['received', first],
      ['sent', answerer.received[0]],
      ['received', second],
      ['received', largest],
      ['down'],
    ]);
  });

  it("keeps what a neighbour's handshake said, and its name cannot add a header", async () => {
    const info = {
      listenPort: 7000,
      seenAs: '192.0.2.7',
      guid: muid(4),
      osqh: true,
      takesTls: true,
      ipv6: true,
      vendorMessages: true,
      lastHopQrp: true,
      extendsProbes: true,
      degree: 32,
      maxTtl: 4,
    };
    const { asker, stop } = recordingRig({}, { ...info, userAgent: 'Ünï\r\nContent-Encoding: deflate' });
    const { neighbours, census } = readBack(await stop());
    expect(neighbours).toMatchObject([
      {
        ...info,
        remote: asker.address,
        role: 'ultrapeer',
        direction: 'in',
        userAgent: 'Ünï  Content-Encoding: deflate',
      },
      { direction: 'out' },
    ]);
    expect(census.links).toEqual({ plain: 2, deflated: 0 });
  });

  it('follows links that come and go, on the same ports and in both families, and UDP both ways', async () => {
    const { rig, stop } = recordingRig(
      { families: [4, 6], address: { ip: '::', port: 7001 } },
      { localIp: '203.0.113.1' },
    );
    rig.leaf({ ip: '198.51.100.77', localIp: '203.0.113.1' }).close();
    rig.leaf({ ip: '198.51.100.77', localIp: '203.0.113.1' });
    rig.ultrapeer({ ip: '2001:db8::5', localIp: '2001:db8::1' });
    rig.takeUdp();
    for (const ip of ['198.51.100.9', '2001:db8::9']) rig.datagram(encodePing({ muid: muid(3) }), { ip, port: 1 });
    const report = await replay(await stop());
    expect(report.node).toMatchObject({
      found: 'recording',
      addresses: ['203.0.113.1:7001', '[2001:db8::1]:7001'],
      ultrapeerLinks: 3,
      leafLinks: 2,
    });
    expect([report.udpMessages.ping, report.udpMessages.pong, rig.datagrams.length]).toEqual([2, 2, 2]);
    expect(report.capture.packetsRead).toBe(report.capture.packets);
  });

  it("is not mixed up with another node's", async () => {
    const files = [
      await recordingRig().stop(),
      await recordingRig({ seed: 2, address: { ip: '203.0.113.9', port: 6346 } }).stop(),
    ];
    const { node, links } = await replayCaptures(
      files.map((file) => ({ name: 'x', open: () => Readable.from([file]) })),
      OPTIONS,
    );
    expect([node.addresses.length, node.ultrapeerLinks, links.ofOtherHosts]).toEqual([1, 2, 2]);
  });

  it('replays wherever it is cut', async () => {
    const { routes, stop } = recordingRig();
    routes(1);
    const file = await stop();
    const whole = (await replay(file)).capture.packets;
    for (let lost = 1; lost < 200; lost += 13) {
      const { capture, tcpMessages } = await replay(file.subarray(0, -lost));
      expect([capture.damage, capture.packetsRead < whole, tcpMessages.query]).toEqual([null, true, 2]);
    }
  });

  it('reaches the disk without being stopped', async () => {
    const { rig, routes, disk } = recordingRig();
    routes(1);
    rig.advance(WRITE_EVERY_MS);
    await settled();
    expect((await replay(disk.bytes)).tcpMessages).toMatchObject({ query: 2, queryHit: 2 });
  });

  it('leaves no trace in the core once it has ended', async () => {
    const { rig, stop, disk } = recordingRig();
    await stop();
    expect([rig.core.tap, ...rig.core.peers.map(({ onSent }) => onSent), disk.closed]).toEqual([
      undefined,
      undefined,
      undefined,
      true,
    ]);
  });
});

describe('the end of a recording, and not of the routing,', () => {
  const warnings = ({ logged }) => logged.at('warn').map(({ reason }) => reason);

  it('comes at the size limit', async () => {
    const test = recordingRig({ recordLimit: 8192 });
    expect(Array.from({ length: 40 }, (_, number) => test.routes(number))).not.toContain(false);
    const file = await test.stop();
    expect([file.length <= 8192, file.length > 7900, test.recording.state.bytes]).toEqual([true, true, file.length]);
    expect(warnings(test)).toEqual(['it reached --record-limit, 8.0 KiB']);
    expect(nonZero((await replay(file)).skipped, 'packets')).toEqual({});
  });

  it('comes at the size limit even while the open links are being written', async () => {
    const rig = new Rig({ recordLimit: 4096 });
    for (let count = 0; count < 20; count++) rig.leaf();
    const { state } = new Recording(rig.core, 'x', new MemoryDisk(), recordingLog().log);
    expect([state.recording, rig.core.tap, rig.core.peers.filter(({ onSent }) => onSent)]).toEqual([
      false,
      undefined,
      [],
    ]);
  });

  it('comes with a full disk, and leaves whole blocks', async () => {
    const test = recordingRig();
    for (const number of [1, 2]) {
      test.routes(number);
      test.rig.advance(WRITE_EVERY_MS);
      await settled();
      test.disk.room = test.disk.bytes.length + 50;
    }
    expect([test.recording.state.recording, warnings(test), test.routes(3)]).toEqual([
      false,
      ['the disk is full'],
      true,
    ]);
    const report = await replay(test.disk.bytes);
    expect([report.tcpMessages.query, report.skipped.cutOff.packets]).toEqual([2, 0]);
  });

  it('comes with a disk that hangs, which cannot hold up a shutdown either', async () => {
    const test = recordingRig();
    test.disk.hangs = true;
    const message = filler(60_000);
    const send = (share: number) =>
      Array.from({ length: (share * MAX_BACKLOG_BYTES) / message.length }, () => test.asker.send(message));
    send(0.95);
    expect(test.recording.state.recording).toBe(true);
    send(0.1);
    expect([warnings(test), test.routes(1)]).toEqual([['the disk is too slow'], true]);
    const stopped = test.stop();
    test.rig.advance(CLOSE_TIMEOUT_MS);
    await stopped;
  });
});

describe('the file', () => {
  const start = (file: string, rig = new Rig()) => Recording.start(rig.core, file, recordingLog().log);

  it('is for its owner alone', async () => {
    const folder = scratchDir();
    chmodSync(folder, 0o755);
    await (await start(join(folder, 'a'))).stop('done');
    expect(statSync(join(folder, 'a')).mode & 0o777).toBe(0o600);
  });

  it('is never one that exists, nor reached through a link', async () => {
    const [kept, link, target] = ['kept', 'link', 'target'].map((name) => join(scratchDir(), name)) as [
      string,
      string,
      string,
    ];
    writeFileSync(kept, 'precious');
    symlinkSync(target, link);
    for (const file of [kept, link]) await expect(start(file)).rejects.toThrow('never overwrites');
    await expect(start(join(target, 'x'))).rejects.toThrow('its folder does not exist');
    expect([readFileSync(kept, 'utf8'), existsSync(target)]).toEqual(['precious', false]);
  });

  it('is one at a time, even when two are asked for at once', async () => {
    const rig = new Rig();
    const files = ['a', 'b'].map((name) => join(scratchDir(), name));
    const results = await Promise.allSettled(files.map((file) => start(file, rig)));
    expect(results.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
    expect(files.filter(existsSync)).toHaveLength(1);
    for (const result of results) if (result.status === 'fulfilled') await result.value.stop('done');
  });
});
