import { describe, expect, it } from 'vitest';
import { ethernetHeader, ipHeader, udpPacket } from '../../bench/replay/frames.js';
import { total } from '../../src/base/tally.js';
import { fileHeader, packetBlock } from '../../src/capture/record/pcapng-blocks.js';
import { MAX_WRAPPINGS_NAMED } from '../../src/capture/packets/census.js';
import { Dissector, MAX_NESTED_TUNNELS } from '../../src/capture/packets/dissector.js';
import { uint32 } from '../../src/wire/message.js';
import { requireProgram } from '../support/programs.js';
import { bytes, hex } from '../wire/support/bytes.js';
import { host, link, nonZero, oneSearch, pcapOf, query, replay } from './support.js';
import { tshark } from './tshark.js';

type Wrap = (packet: Buffer) => Buffer;

const [ETHERNET, RAW_IP] = [1, 101];
const MACS = '020000000001 020000000002';
const ETHERNET_IP = `${MACS} 0800`;
const SNAP_IP = 'aaaa03 000000 0800';
const WIFI_ADDRESSES = `0000 ${MACS} 020000000003 0000`;

const be16 = (value: number) => value.toString(16).padStart(4, '0');
const le16 = (value: number) => be16(value).replace(/(..)(..)/, '$2$1');
/** A header in hex, which may depend on the length of the packet after it. */
const after =
  (header: string | ((length: number) => string)): Wrap =>
  (packet) =>
    bytes(hex(typeof header === 'string' ? header : header(packet.length)), packet);
const inIp =
  (protocol: number, header: Parameters<typeof after>[0] = '', ends = ['192.0.2.1', '192.0.2.2']): Wrap =>
  (packet) => {
    const payload = after(header)(packet);
    return bytes(ipHeader(ends[0]!, ends[1]!, protocol, payload.length), payload);
  };
const inUdp =
  (port: number, header: Parameters<typeof after>[0]): Wrap =>
  (packet) =>
    udpPacket({ ip: '192.0.2.1', port: 50_000 }, { ip: '192.0.2.2', port }, after(header)(packet));

const SEARCH = oneSearch();

const wrapped = (linkType: number, wrap: Wrap) =>
  pcapOf(
    SEARCH.map((item) => (typeof item === 'number' ? item : wrap(item))),
    linkType,
    () => Buffer.alloc(0),
  );

const FORMS: [name: string, linkType: number, wrap: Wrap][] = [
  ['PPPoE in a VLAN', ETHERNET, after((length) => `${MACS} 8100 0007 8864 1100 0001 ${be16(length + 2)} 0021`)],
  ['PPPoE with a short protocol', ETHERNET, after((length) => `${MACS} 8864 1100 0001 ${be16(length + 1)} 21`)],
  ['three MPLS labels', ETHERNET, after(`${MACS} 8847 00064040 00065040 00066140`)],
  ['an MPLS pseudowire', ETHERNET, after(`${MACS} 8847 00064140 00000000 00005e005301 00005e005302 0800`)],
  ['802.3 with SNAP', ETHERNET, after((length) => `${MACS} ${be16(length + 8)} ${SNAP_IP}`)],
  ['backbone bridging', ETHERNET, after(`${MACS} 88a8 0005 88e7 00000001 ${ETHERNET_IP}`)],
  ['PPP', 9, after('ff03 0021')],
  ['PPP in HDLC', 50, after('ff03 0021')],
  ['bare PPPoE', 51, after((length) => `1100 0001 ${be16(length + 2)} 0021`)],
  ['Cisco HDLC', 104, after('0f00 0800')],
  ['Wi-Fi', 105, after(`0801 ${WIFI_ADDRESSES} ${SNAP_IP}`)],
  ['Wi-Fi with four addresses', 105, after(`8803 ${WIFI_ADDRESSES} 020000000004 0000 ${SNAP_IP}`)],
  [
    'radiotap with padding',
    127,
    after(`0000 1100 03000000 0000000000000000 20 8801 ${WIFI_ADDRESSES} 0000 0000 ${SNAP_IP}`),
  ],
  ['PPI', 192, after(`0000 0800 01000000 ${ETHERNET_IP}`)],
  ['pflog', 117, after(`3d02 0000 ${'00'.repeat(60)}`)],
  ['NFLOG', 239, after((length) => `0200 0000 0500 0a00 00000000 ${le16(length + 4)} 0900`)],
  ['pktap around raw IP', 258, after(`6c000000 01000000 0c000000 ${'00'.repeat(96)}`)],
  ['IP in IP', RAW_IP, inIp(4)],
  ['IPv4 in IPv6', RAW_IP, inIp(4, '', ['2001:db8::a', '2001:db8::b'])],
  ['GRE with a checksum, key and sequence number', RAW_IP, inIp(47, 'b000 0800 00000000 00000007 00000001')],
  ['Ethernet in GRE', RAW_IP, inIp(47, `2000 6558 00000007 ${ETHERNET_IP}`)],
  ['PPTP', RAW_IP, inIp(47, (length) => `3081 880b ${be16(length + 4)} 0001 00000001 00000001 ff03 0021`)],
  ['ERSPAN I', RAW_IP, inIp(47, `0000 88be ${ETHERNET_IP}`)],
  ['ERSPAN II', RAW_IP, inIp(47, `1000 88be 00000001 1000 0001 00000000 ${ETHERNET_IP}`)],
  ['ERSPAN III', RAW_IP, inIp(47, `1000 22eb 00000001 2000 0001 00000000 0000 0000 ${ETHERNET_IP}`)],
  ['EtherIP', RAW_IP, inIp(97, `3000 ${ETHERNET_IP}`)],
  ['VXLAN-GPE', RAW_IP, inUdp(4790, '0c000001 00000100')],
  ['Geneve with an option', RAW_IP, inUdp(6081, `0200 6558 00000100 ffff0101 00000000 ${ETHERNET_IP}`)],
  ['GTP with an extension', RAW_IP, inUdp(2152, (length) => `34ff ${be16(length + 8)} 00000001 0000 0085 01100100`)],
  ['L2TP', RAW_IP, inUdp(1701, (length) => `4002 ${be16(length + 12)} 0001 0001 ff03 0021`)],
  ['TZSP', RAW_IP, inUdp(37_008, `0100 0001 00 0a01ff 01 ${ETHERNET_IP}`)],
  ['GRE in UDP', RAW_IP, inUdp(4754, '0000 0800')],
  ['MPLS in UDP', RAW_IP, inUdp(6635, '00064140')],
  ['GRE in VXLAN', RAW_IP, (packet) => inUdp(4789, `08000000 00000100 ${ETHERNET_IP}`)(inIp(47, '0000 0800')(packet))],
];

const plain = await replay(pcapOf(SEARCH));

describe('wrapped traffic', () => {
  it.each([...FORMS, ['VXLAN on any port', RAW_IP, inUdp(9999, `08000000 00000100 ${ETHERNET_IP}`)] as const])(
    'is read in %s',
    async (_name, linkType, wrap) => {
      const report = await replay(wrapped(linkType, wrap));
      expect({ ...report, capture: plain.capture }).toEqual(plain);
      expect(report.capture.packetsRead).toBe(plain.capture.packets);
    },
  );

  it('is wrapped here as Wireshark expects it', (context) => {
    requireProgram(context, 'tshark');
    const packet = udpPacket(host(1), host(2), query(1));
    // One pcapng section for each form, since each has its own link type.
    const sections = FORMS.map(([, linkType, wrap]) => {
      const section = fileHeader();
      section.set(uint32(linkType), section.readUInt32LE(4) + 8);
      return bytes(section, packetBlock(0, false, Buffer.alloc(0), wrap(packet)));
    });
    const seen = tshark(bytes(...sections), `ip.src == ${host(1).ip} && udp.port == ${host(1).port}`, ['frame.number']);
    expect(seen.map(([number]) => FORMS[Number(number) - 1]![0])).toEqual(FORMS.map(([name]) => name));
  });

  it('is read in Teredo, which carries IPv6', async () => {
    const inner = udpPacket({ ip: '2001:db8::1', port: 1 }, { ip: '2001:db8::2', port: 2 }, query(2));
    expect((await replay(pcapOf([...SEARCH, inUdp(3544, '')(inner)]))).udpMessages.query).toBe(1);
  });

  it('leaves Gnutella alone on the port of a tunnel', async () => {
    const report = await replay(pcapOf([...oneSearch(), udpPacket(host(1), host(2, 4789), query(2))]));
    expect(report.udpMessages.query).toBe(1);
  });

  it.each([
    ['plain', `0801 ${WIFI_ADDRESSES} ${SNAP_IP}`],
    ['QoS', `8802 ${WIFI_ADDRESSES} 0000 ${SNAP_IP}`],
    ['decrypted', `8842 ${WIFI_ADDRESSES} 0000 0100002000000000 ${SNAP_IP}`],
  ])('is read and named in %s Wi-Fi frames that are labelled Ethernet', async (_, header) => {
    const { tcpMessages, notes } = await replay(wrapped(ETHERNET, after(header)));
    expect(tcpMessages).toMatchObject({ query: 1, queryHit: 1 });
    expect(notes[0]).toContain('labels 14 Wi-Fi (802.11) frames as Ethernet');
  });

  it('is Ethernet still when its address starts as a Wi-Fi frame does', async () => {
    const { capture, tcpMessages } = await replay(wrapped(ETHERNET, after('080027000001 080027000002 0800')));
    expect([capture.mislabelledWifi, tcpMessages.queryHit]).toEqual([0, 1]);
  });

  it('passes over a Wi-Fi frame that failed its checksum', async () => {
    const frame = (flags: string) => after(`0000 0900 02000000 ${flags} 0801 ${WIFI_ADDRESSES} ${SNAP_IP}`);
    const { caller, packets } = link(host(1));
    const good = caller.data(query(1))[0]!;
    const noise = Buffer.from(good).fill(0xff, 40);
    const script = [...packets.map(frame('00')), frame('40')(noise), frame('00')(good)];
    expect((await replay(pcapOf(script, 127, () => Buffer.alloc(0)))).tcpMessages.query).toBe(1);
  });
});

it('counts each packet once, whatever byte of its wrapping is wrong and wherever it is cut', () => {
  const dissector = new Dissector({ onHandshake() {}, onLinkUp() {}, onMessage() {}, onLinkDown() {} });
  const packet = udpPacket(host(1), host(2), query(1));
  for (const [, linkType, wrap] of FORMS) {
    const frame = wrap(packet);
    for (let at = 0; at < frame.length - packet.length; at++) {
      const changed = [0, 1, 0x80, 0xff].map((byte) => Buffer.from(frame).fill(byte, at, at + 1));
      for (const bytes of [frame.subarray(0, at), ...changed]) dissector.add({ bytes, linkType, timeMs: 0 });
    }
  }
  dissector.end();
  const { all, read, skipped } = dissector.census;
  expect(all.packets).toBeGreaterThan(5000);
  expect(read.packets + total(nonZero(skipped, 'packets'))).toBe(all.packets);
});

describe('what cannot be unwrapped', () => {
  const nested =
    (depth: number): Wrap =>
    (packet) =>
      depth === 0 ? packet : inIp(4)(nested(depth - 1)(packet));

  it.each([
    ['IPsec', RAW_IP, inIp(50, '00000001 00000001')],
    ['IPsec', RAW_IP, inUdp(4500, '00000001 00000001')],
    ['IP protocol 253', RAW_IP, inIp(253)],
    ['WireGuard', RAW_IP, inUdp(51_820, '04000000 00000001 0000000000000000')],
    ['OpenVPN', RAW_IP, inUdp(1194, '48000001')],
    ['MACsec', ETHERNET, after(`${MACS} 88e5 0c00 00000001`)],
    ['EtherType 0x88b5', ETHERNET, after(`${MACS} 88b5`)],
    ['encrypted Wi-Fi', 105, after(`0841 ${WIFI_ADDRESSES} 0100002000000000`)],
    ['compressed or encrypted PPP', 9, after('ff03 00fd')],
    ['link type 10 (FDDI)', 10, after('')],
    ['link type 60000', 60_000, after('')],
    ['over 16 headers', ETHERNET, after(`${MACS} 6558`.repeat(20) + ETHERNET_IP)],
    [`over ${MAX_NESTED_TUNNELS} tunnels`, RAW_IP, nested(MAX_NESTED_TUNNELS + 1)],
  ])('is named: %s', async (name, linkType, wrap) => {
    await expect(replay(wrapped(linkType, wrap))).rejects.toThrow(`Cannot look inside: ${name} in 14 packets`);
  });

  it('gets a note beside links that can be read, with a limit on the names', async () => {
    const others = Array.from({ length: 100 }, (_, index) => hex(`${MACS} ${be16(0x7000 + index)} 00`));
    const frames = oneSearch().map((item) => (typeof item === 'number' ? item : bytes(ethernetHeader(item), item)));
    const report = await replay(pcapOf([...frames, ...others], ETHERNET, () => Buffer.alloc(0)));
    expect(Object.keys(report.capture.unreadWrappings)).toHaveLength(MAX_WRAPPINGS_NAMED);
    expect([report.skipped.wrapped.packets, report.notes[0]]).toEqual([
      100,
      expect.stringContaining('EtherType 0x7000'),
    ]);
  });
});
