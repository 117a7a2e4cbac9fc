// Ethernet, and the headers that an EtherType or a PPP protocol number can announce.
import { hex16, type Inner, type Layer, NOT_IP, RUNT, uint16At, uint8At, type Unread, wrappedIn } from './layer.js';

const VLAN_TYPES = [0x8100, 0x88a8, 0x9100, 0x9200];
/** A smaller value in the type field is the length of an 802.3 frame. */
const FIRST_ETHERTYPE = 0x0600;
/** Protocols that run a network and never carry IP: ARP, RARP, PPPoE discovery, EAPOL, LLDP, PTP and the like. */
const HOUSEKEEPING_TYPES = [
  0x0806, 0x0842, 0x8035, 0x8808, 0x8809, 0x8863, 0x888e, 0x8899, 0x88cc, 0x88e1, 0x88f7, 0x8902, 0x8912, 0x893a,
  0x9000,
];
const UNREAD_TYPES: Record<number, string> = { 0x88e5: 'MACsec', 0x4305: 'B.A.T.M.A.N.', 0x894f: 'NSH' };

export const ethernet: Layer = (bytes, at) => byEthertype(bytes, uint16At(bytes, at + 12), at + 14);

/** What starts at `at`, given the EtherType that announced it. */
export function byEthertype(bytes: Buffer, type: number, at: number): Inner | Unread {
  for (; VLAN_TYPES.includes(type); at += 4) type = uint16At(bytes, at + 2);
  if (at > bytes.length) return RUNT;
  switch (type) {
    case 0x0800:
    case 0x86dd:
      return { layer: 'ip', at };
    case 0x8847:
    case 0x8848:
      return { layer: mpls, at };
    case 0x8864:
      return { layer: pppoe, at };
    case 0x880b:
      return { layer: ppp, at };
    case 0x6558: // Bridged Ethernet
      return { layer: ethernet, at };
    case 0x88e7: // Provider backbone bridging
      return { layer: ethernet, at: at + 4 };
    default:
      if (type < FIRST_ETHERTYPE) return { layer: snap, at };
      return HOUSEKEEPING_TYPES.includes(type) ? NOT_IP : wrappedIn(UNREAD_TYPES[type] ?? `EtherType ${hex16(type)}`);
  }
}

/** An LLC header that is followed by an EtherType. */
export const isSnapAt = (bytes: Buffer, at: number): boolean =>
  uint16At(bytes, at) === 0xaaaa && uint16At(bytes, at + 2) === 0x0300 && uint16At(bytes, at + 4) === 0;

export const snap: Layer = (bytes, at) =>
  isSnapAt(bytes, at) ? byEthertype(bytes, uint16At(bytes, at + 6), at + 8) : NOT_IP;

/** The labels do not say what they carry, so routers too go by the first four bits after the last one. */
export const mpls: Layer = (bytes, at) => {
  while (at < bytes.length && !(uint8At(bytes, at + 2) & 1)) at += 4;
  at += 4;
  const version = uint8At(bytes, at) >> 4;
  if (version === 4 || version === 6) return { layer: 'ip', at };
  // A pseudowire. Its optional control word starts with zeros, as a MAC address may too.
  const typeWithoutWord = uint16At(bytes, at + 12);
  const hasControlWord = version === 0 && ![0x0800, 0x86dd, ...VLAN_TYPES].includes(typeWithoutWord);
  return { layer: ethernet, at: hasControlWord ? at + 4 : at };
};

export const pppoe: Layer = (bytes, at) => (uint8At(bytes, at + 1) === 0 ? { layer: ppp, at: at + 6 } : NOT_IP);

const PPP_ADDRESS_AND_CONTROL = 0xff03;
const FIRST_PPP_CONTROL_PROTOCOL = 0x8000;
const UNREAD_PPP_PROTOCOLS: Record<number, string> = { 0x3d: 'multilink PPP', 0xfd: 'compressed or encrypted PPP' };

export const ppp: Layer = (bytes, at) => {
  if (uint16At(bytes, at) === PPP_ADDRESS_AND_CONTROL) at += 2;
  // The protocol may be shortened to its last byte, which is always odd.
  const isShort = uint8At(bytes, at) % 2 === 1;
  const protocol = isShort ? uint8At(bytes, at) : uint16At(bytes, at);
  at += isShort ? 1 : 2;
  if (protocol === 0x21 || protocol === 0x57) return { layer: 'ip', at };
  if (protocol === 0x281) return { layer: mpls, at };
  if (protocol >= FIRST_PPP_CONTROL_PROTOCOL) return NOT_IP;
  return wrappedIn(UNREAD_PPP_PROTOCOLS[protocol] ?? `PPP protocol ${hex16(protocol)}`);
};
