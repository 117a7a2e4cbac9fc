// What an IP packet or a UDP datagram carries when it is a tunnel. Offsets are into its payload.
import { byEthertype, ethernet, mpls, ppp } from './ethernet.js';
import { type Inner, type Layer, NOT_IP, uint16At, uint8At, type Unread, wrappedIn } from './layer.js';
import { wifi } from './wifi.js';

/** The bytes that the optional fields of a header take, given its flags and each field's flag. */
const optional = (flags: number, fields: number[], length: number): number =>
  length * fields.filter((field) => flags & field).length;

const Gre = { checksum: 0x8000, key: 0x2000, sequence: 0x1000, acknowledgement: 0x0080 } as const;
const GreType = { erspan2: 0x88be, erspan3: 0x22eb, wccp: 0x883e } as const;

const gre: Layer = (bytes, at) => {
  const [flags, type] = [uint16At(bytes, at), uint16At(bytes, at + 2)];
  at += 4 + optional(flags, Object.values(Gre), 4);
  // ERSPAN I has the type of ERSPAN II, but neither a sequence number nor a header.
  if (type === GreType.erspan2) return { layer: ethernet, at: flags & Gre.sequence ? at + 8 : at };
  if (type === GreType.erspan3) return { layer: ethernet, at: at + (uint8At(bytes, at + 11) & 1 ? 20 : 12) };
  if (type === GreType.wccp) return { layer: 'ip', at: uint8At(bytes, at) >> 4 === 4 ? at : at + 4 };
  return byEthertype(bytes, type, at);
};

const IP_TUNNELS: Record<number, Inner | Unread> = {
  4: { layer: 'ip', at: 0 },
  41: { layer: 'ip', at: 0 },
  47: { layer: gre, at: 0 },
  50: wrappedIn('IPsec'),
  97: { layer: ethernet, at: 2 }, // EtherIP
  108: wrappedIn('IPComp'),
  115: wrappedIn('L2TPv3'),
  137: { layer: mpls, at: 0 },
  143: { layer: ethernet, at: 0 }, // Segment routing
};

/** ICMP, IGMP, "no next header", routing protocols, VRRP and SCTP. */
const NO_TUNNELS = [1, 2, 58, 59, 88, 89, 103, 112, 132];

/** For any protocol but TCP and UDP. */
export const ipTunnel = (protocol: number): Inner | Unread | undefined =>
  NO_TUNNELS.includes(protocol) ? undefined : (IP_TUNNELS[protocol] ?? wrappedIn(`IP protocol ${protocol}`));

const VXLAN_HAS_PROTOCOL = 0x04;
const VXLAN_PROTOCOLS: Record<number, Layer | 'ip'> = { 1: 'ip', 2: 'ip', 3: ethernet, 5: mpls };

const vxlan: Layer = (bytes, at) => {
  const layer = uint8At(bytes, at) & VXLAN_HAS_PROTOCOL ? VXLAN_PROTOCOLS[uint8At(bytes, at + 3)] : ethernet;
  return layer ? { layer, at: at + 8 } : wrappedIn('VXLAN-GPE');
};

const geneve: Layer = (bytes, at) =>
  byEthertype(bytes, uint16At(bytes, at + 2), at + 8 + 4 * (uint8At(bytes, at) & 0x3f));

const Gtp = { userData: 0xff, anyOption: 0x07, extension: 0x04 } as const;

const gtp: Layer = (bytes, at) => {
  const flags = uint8At(bytes, at);
  if (uint8At(bytes, at + 1) !== Gtp.userData) return NOT_IP;
  at += flags & Gtp.anyOption ? 12 : 8;
  // Each extension starts with its length, and ends with the type of the next.
  while (flags & Gtp.extension && uint8At(bytes, at - 1) && uint8At(bytes, at)) at += 4 * uint8At(bytes, at);
  return { layer: 'ip', at };
};

const L2tp = { control: 0x8000, length: 0x4000, sequence: 0x0800, offset: 0x0200, versionMask: 0x000f } as const;

const l2tp: Layer = (bytes, at) => {
  const flags = uint16At(bytes, at);
  if (flags & L2tp.control) return NOT_IP;
  if ((flags & L2tp.versionMask) !== 2) return wrappedIn('L2TPv3');
  at += 6 + optional(flags, [L2tp.length], 2) + optional(flags, [L2tp.sequence], 4);
  return { layer: ppp, at: flags & L2tp.offset ? at + 2 + uint16At(bytes, at) : at };
};

const Tzsp = { padding: 0, end: 1, wifi: 18 } as const;

/** How MikroTik routers stream a capture. */
const tzsp: Layer = (bytes, at) => {
  const layer = uint16At(bytes, at + 2) === Tzsp.wifi ? wifi : ethernet;
  at += 4;
  while (at < bytes.length && bytes[at] !== Tzsp.end) at += bytes[at] === Tzsp.padding ? 1 : 2 + uint8At(bytes, at + 1);
  return { layer, at: at + 1 };
};

const UDP_TUNNELS: Record<number, Inner | Unread> = {
  1194: wrappedIn('OpenVPN'),
  1701: { layer: l2tp, at: 0 },
  2152: { layer: gtp, at: 0 },
  3544: { layer: 'ip', at: 0 }, // Teredo
  4500: wrappedIn('IPsec'),
  4754: { layer: gre, at: 0 },
  4789: { layer: vxlan, at: 0 },
  4790: { layer: vxlan, at: 0 },
  5247: wrappedIn('CAPWAP'),
  6081: { layer: geneve, at: 0 },
  6635: { layer: mpls, at: 0 },
  8472: { layer: vxlan, at: 0 }, // Linux's own default
  37_008: { layer: tzsp, at: 0 },
};

const VXLAN_START = 0x0800_0000;
const WIREGUARD_DATA = 0x0400_0000;
const SHORTEST_TUNNELLED = 32;

/** VXLAN and WireGuard are often moved to other ports, and are known by their first bytes there. */
export function udpTunnel(payload: Buffer, sourcePort: number, destinationPort: number): Inner | Unread | undefined {
  const start = payload.length >= SHORTEST_TUNNELLED ? payload.readUInt32BE(0) : undefined;
  if (start === VXLAN_START) return { layer: vxlan, at: 0 };
  if (start === WIREGUARD_DATA) return wrappedIn('WireGuard');
  return UDP_TUNNELS[destinationPort] ?? UDP_TUNNELS[sourcePort];
}
