import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { ethernetHeader, pcapHeader, pcapRecordHeader } from '../../bench/replay/frames.js';
import { CaptureReader } from '../../src/capture/file/capture-reader.js';
import { type Frame, MAX_RECORD_BYTES } from '../../src/capture/file/format.js';
import { MAX_INTERFACES } from '../../src/capture/file/pcapng.js';
import { nonZero, oneSearch, pcapOf, replay } from './support.js';

const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');

function read(file: Buffer, chunkSize = file.length) {
  const frames: (Omit<Frame, 'bytes'> & { text: string })[] = [];
  const reader = new CaptureReader(({ bytes, ...rest }) => frames.push({ ...rest, text: bytes.toString() }));
  for (let at = 0; at < file.length; at += chunkSize) reader.push(file.subarray(at, at + chunkSize));
  reader.end();
  return { frames, damage: reader.damage };
}

describe('pcap', () => {
  it.each([
    [
      'little-endian microseconds',
      'd4c3b2a1 0200 0400 00000000 00000000 ffff0000 71000000 02000000 20a10700 02000000 02000000',
    ],
    [
      'big-endian microseconds',
      'a1b2c3d4 0002 0004 00000000 00000000 0000ffff 00000071 00000002 0007a120 00000002 00000002',
    ],
    [
      'little-endian nanoseconds',
      '4d3cb2a1 0200 0400 00000000 00000000 ffff0000 71000000 02000000 0065cd1d 02000000 02000000',
    ],
    [
      'big-endian nanoseconds',
      'a1b23c4d 0002 0004 00000000 00000000 0000ffff 00000071 00000002 1dcd6500 00000002 00000002',
    ],
  ])('reads %s, whole or a byte at a time, and joined by cat', (_name, start) => {
    const file = hex(`${start} 6869`);
    const frame = { linkType: 113, timeMs: 2500, text: 'hi' };
    expect(read(file).frames).toEqual([frame]);
    expect(read(Buffer.concat([file, file]), 1).frames).toEqual([frame, frame]);
  });

  it('takes a record of the largest size, and stops at a larger one without waiting for it', () => {
    const largest = MAX_RECORD_BYTES - 16;
    const file = Buffer.concat([
      pcapHeader(),
      pcapRecordHeader(0, largest),
      Buffer.alloc(largest),
      pcapRecordHeader(0, largest + 1),
    ]);
    const { frames, damage } = read(file, 65_536);
    expect(frames).toHaveLength(1);
    expect(damage).toBe(`a record of ${MAX_RECORD_BYTES + 1} bytes at byte ${24 + MAX_RECORD_BYTES}`);
  });
});

describe('pcapng', () => {
  const LITTLE = hex('0a0d0d0a 1c000000 4d3c2b1a 0100 0000 ffffffffffffffff 1c000000');
  const ETHERNET = hex('01000000 14000000 0100 0000 00000000 14000000');
  const PACKET = hex('06000000 24000000 00000000 00000000 a0252600 02000000 02000000 68690000 24000000');

  it('follows sections of either byte order, with their own interfaces and clocks', () => {
    const file = Buffer.concat([
      LITTLE,
      ETHERNET,
      PACKET,
      hex('03000000 14000000 01000000 73000000 14000000'),
      hex('02000000 24000000 0000 0100 00000000 c0c62d00 01000000 01000000 6f000000 24000000'),
      hex('0a0d0d0a 0000001c 1a2b3c4d 0001 0000 ffffffffffffffff 0000001c'),
      // Raw IP, in 1/1024 s, with an offset of 10 s.
      hex('00000001 0000002c 0065 0000 00000000 0009 0001 8a000000 000e 0008 000000000000000a 00000000 0000002c'),
      hex('00000006 00000024 00000000 00000000 00000200 00000001 00000001 62000000 00000024'),
    ]);
    const frames = [
      { linkType: 1, timeMs: 2500, text: 'hi' },
      { linkType: 1, timeMs: 2500, text: 's' },
      { linkType: 1, timeMs: 3000, text: 'o' },
      { linkType: 101, timeMs: 10_500, text: 'b' },
    ];
    expect(read(file)).toEqual({ frames, damage: undefined });
    expect(read(file, 1).frames).toEqual(frames);
  });

  it('passes over a block of another kind, even one beyond the record limit', () => {
    const secrets = Buffer.alloc(2 * MAX_RECORD_BYTES);
    secrets.writeUInt32LE(10);
    secrets.writeUInt32LE(secrets.length, 4);
    expect(read(Buffer.concat([LITTLE, ETHERNET, secrets, PACKET]), 5000).frames).toHaveLength(1);
  });

  it('limits the interfaces', () => {
    const withInterfaces = (count: number) => read(Buffer.concat([LITTLE, ...Array(count).fill(ETHERNET)])).damage;
    expect(withInterfaces(MAX_INTERFACES)).toBeUndefined();
    expect(withInterfaces(MAX_INTERFACES + 1)).toMatch(/^over 4096 interfaces/);
  });

  it.each([
    [[PACKET], 'a packet from interface 0'],
    [[ETHERNET, hex('06000000 00000000 00000000')], 'a block of 0 bytes'],
    [[ETHERNET, PACKET.subarray(0, -4), hex('00000000')], 'a block whose two lengths differ'],
  ])('names the damage (%#)', (blocks, damage) => {
    expect(read(Buffer.concat([LITTLE, ...blocks])).damage).toContain(damage);
  });
});

describe('link types', () => {
  const MACS = '020000000001 020000000002';
  it.each([
    ['Ethernet with a VLAN', 1, `${MACS} 8100 0005 0800`],
    ['Ethernet with two VLANs', 1, `${MACS} 88a8 0005 8100 0006 0800`],
    ['little-endian loopback', 0, '02000000'],
    ['big-endian loopback', 0, '00000002'],
    ["OpenBSD's loopback", 108, '00000002'],
    ['raw IP', 101, ''],
    ['raw IPv4', 228, ''],
  ])('reads %s', async (_name, linkType, header) => {
    const report = await replay(pcapOf(oneSearch(), linkType, () => hex(header)));
    expect(report.tcpMessages).toMatchObject({ query: 1, queryHit: 1 });
  });

  it("leaves out Ethernet's padding", async () => {
    const padded = oneSearch().map((item) =>
      typeof item === 'number' ? item : Buffer.concat([item, Buffer.alloc(6, 0xff)]),
    );
    expect((await replay(pcapOf(padded))).tcpMessages).toMatchObject({ query: 1, queryHit: 1 });
  });

  it('names one that it cannot read', async () => {
    await expect(replay(pcapOf(oneSearch(), 197, ethernetHeader))).rejects.toThrow('link type 197 (Endace ERF)');
  });
});

describe('broken and foreign input', () => {
  const capture = pcapOf(oneSearch());

  it('counts a last packet that is cut off', async () => {
    const report = await replay(capture.subarray(0, -10));
    expect(report.tcpMessages).toMatchObject({ query: 1, queryHit: 0 });
    expect(nonZero(report.skipped, 'packets')).toEqual({ cutOff: 1 });
  });

  it('reports on what came before the damage', async () => {
    const report = await replay(Buffer.concat([capture, Buffer.alloc(100, 0xee)]));
    expect(report.tcpMessages.queryHit).toBe(1);
    expect(report.capture.damage).toContain(`at byte ${capture.length}`);
  });

  it('reads gzip a byte at a time, in several members, and cut short', async () => {
    const members = Buffer.concat([gzipSync(capture.subarray(0, 500)), gzipSync(capture.subarray(500))]);
    expect(await replay([...members].map((byte) => Buffer.of(byte)))).toEqual(await replay(capture));
    const cut = await replay(gzipSync(capture, { level: 0 }).subarray(0, -30));
    expect([cut.tcpMessages.query, cut.skipped.cutOff.packets]).toEqual([1, 1]);
  });

  it.each([
    [Buffer.alloc(0), 'it is empty'],
    [Buffer.from('12:00:00.000000 IP 192.0.2.1.6346 > 192.0.2.2.6346'), 'it is text'],
    [hex('28b52ffd 00000000 00000000 00000000'), 'it is compressed with zstd'],
    [hex('89504e47 0d0a1a0a 0000000d 49484452'), 'it starts as neither pcap nor pcapng does'],
    [hex('1f8b0800 00000000 0003ffff ffff'), 'a broken gzip stream'],
  ])('says why input is no capture (%#)', async (input, why) => {
    await expect(replay(input)).rejects.toThrow(`x.pcap is not a packet capture: ${why}`);
  });

  it('says what a capture without Gnutella holds instead', async () => {
    await expect(replay(pcapHeader())).rejects.toThrow('holds no Gnutella link that can be read. It has no packets');
    await expect(replay(pcapOf(oneSearch().slice(-1)))).rejects.toThrow(
      /began before the capture: 1.*start the capture before/,
    );
  });
});
