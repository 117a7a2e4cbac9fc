// The first header of a frame, by the numbers at tcpdump.org/linktypes.html.
import { byEthertype, ethernet, mpls, ppp, pppoe } from './ethernet.js';
import { type Inner, type Layer, littleUint16At, NOT_IP, uint16At, uint8At, type Unread } from './layer.js';
import { radiotap, wifi } from './wifi.js';

export const ETHERNET = 1;
/** AF_INET, then AF_INET6 as Linux, Windows, NetBSD, FreeBSD and macOS number it. */
const IP_FAMILIES = [2, 10, 23, 24, 28, 30];
const NFLOG_PAYLOAD = 9;

/** The family is in the writer's byte order, and fits one byte. */
const loopback: Layer = (bytes, at) =>
  IP_FAMILIES.includes(uint8At(bytes, at) || uint8At(bytes, at + 3)) ? { layer: 'ip', at: at + 4 } : NOT_IP;

const typed =
  (typeAt: number, length: number): Layer =>
  (bytes, at) =>
    byEthertype(bytes, uint16At(bytes, at + typeAt), at + length);

/** A header that gives its own length, and the link type of what follows. */
const describing =
  (lengthAt: number, linkTypeAt: number): Layer =>
  (bytes, at) =>
    byLinkType(littleUint16At(bytes, at + linkTypeAt), at + littleUint16At(bytes, at + lengthAt));

const pktap = describing(0, 8);

/** A list of attributes in the writer's byte order, one of which is the packet. */
const nflog: Layer = (bytes, at) => {
  // Types are below 256, so the first one shows the order.
  const read = uint8At(bytes, at + 6) === 0 ? uint16At : littleUint16At;
  for (at += 4; read(bytes, at) >= 4; at += (read(bytes, at) + 3) & ~3) {
    if (read(bytes, at + 2) === NFLOG_PAYLOAD) return { layer: 'ip', at: at + 4 };
  }
  return NOT_IP;
};

/** The length that the BSDs' packet filter states leaves out the padding. */
const pflog: Layer = (bytes, at) => ({ layer: 'ip', at: at + ((uint8At(bytes, at) + 3) & ~3) });

const LAYERS: Record<number, Layer | 'ip'> = {
  0: loopback,
  [ETHERNET]: ethernet,
  9: ppp,
  12: 'ip', // Raw IP, as some BSDs number it
  14: 'ip',
  50: ppp,
  51: pppoe,
  101: 'ip',
  104: typed(2, 4), // Cisco HDLC
  105: wifi,
  108: loopback,
  113: typed(14, 16), // Linux cooked
  117: pflog,
  127: radiotap,
  149: pktap, // As macOS itself numbers it
  192: describing(2, 4), // PPI
  219: mpls,
  228: 'ip',
  229: 'ip',
  239: nflog,
  258: pktap,
  276: typed(0, 20), // Linux cooked, version 2
};

const UNREAD_NAMES: Record<number, string> = {
  6: 'Token Ring',
  7: 'ARCNET',
  8: 'SLIP',
  10: 'FDDI',
  100: 'ATM',
  106: 'ATM',
  107: 'Frame Relay',
  109: 'OpenBSD IPsec',
  119: 'Wi-Fi with a Prism header',
  123: 'SunATM',
  143: 'DOCSIS',
  163: 'Wi-Fi with an AVS header',
  178: 'Juniper Ethernet',
  187: 'Bluetooth',
  189: 'USB',
  195: 'IEEE 802.15.4',
  197: 'Endace ERF',
  201: 'Bluetooth',
  204: 'PPP with a direction',
  220: 'USB',
  226: 'Solaris ipnet',
  227: 'CAN',
  242: 'IP over InfiniBand',
  247: 'InfiniBand',
  249: 'USB',
  252: "Wireshark's exported PDUs",
  253: 'Netlink',
  274: 'Ethernet with its preamble',
  290: 'Windows event tracing',
};

export function byLinkType(linkType: number, at = 0): Inner | Unread {
  const layer = LAYERS[linkType];
  if (layer) return { layer, at };
  const name = UNREAD_NAMES[linkType];
  return { reason: 'unknownLinkType', what: `link type ${linkType}${name ? ` (${name})` : ''}` };
}
