// 802.11 frames, as a card in monitor mode captures them.
import { isSnapAt, snap } from './ethernet.js';
import { type Inner, type Layer, littleUint16At, NOT_IP, uint16At, uint8At, wrappedIn } from './layer.js';

const Control = { typeMask: 0x0c, data: 0x08, noPayload: 0x40, qos: 0x80 } as const;
const Flag = { fourAddresses: 0x03, moreFragments: 0x04, protected: 0x40, htControl: 0x80 } as const;
const QOS_AGGREGATE = 0x80;
const CIPHER_HEADER_LENGTH = 8;

const alignTo = (unit: number, offset: number): number => Math.ceil(offset / unit) * unit;

export const wifi: Layer = (bytes, at) => {
  const [control, flags] = [uint8At(bytes, at), uint8At(bytes, at + 1)];
  if ((control & Control.typeMask) !== Control.data || control & Control.noPayload) return NOT_IP;
  if (flags & Flag.moreFragments) return wrappedIn('fragmented Wi-Fi frames');
  let length = (flags & Flag.fourAddresses) === Flag.fourAddresses ? 30 : 24;
  const isAggregate = control & Control.qos && uint8At(bytes, at + length) & QOS_AGGREGATE;
  if (control & Control.qos) length += flags & Flag.htControl ? 6 : 2;
  // Some drivers pad the header, and some decrypt a frame but leave its flag and the cipher's header.
  const start = [length, alignTo(4, length), length + CIPHER_HEADER_LENGTH].find((end) => isSnapAt(bytes, at + end));
  if (start !== undefined && !isAggregate) return { layer: snap, at: at + start };
  if (flags & Flag.protected) return wrappedIn('encrypted Wi-Fi');
  return isAggregate ? wrappedIn('aggregated Wi-Fi frames (A-MSDU)') : NOT_IP;
};

const Present = { timestamp: 0x01, flags: 0x02, anotherWord: 0x80 } as const;
const FAILED_CHECKSUM = 0x40;

export const radiotap: Layer = (bytes, at) => {
  const present = uint8At(bytes, at + 4);
  let fieldAt = 8;
  while (uint8At(bytes, at + fieldAt - 1) & Present.anotherWord) fieldAt += 4;
  if (present & Present.timestamp) fieldAt = alignTo(8, fieldAt) + 8;
  // Its bytes are noise, and the sender will repeat it.
  if (present & Present.flags && uint8At(bytes, at + fieldAt) & FAILED_CHECKSUM) return NOT_IP;
  return { layer: wifi, at: at + littleUint16At(bytes, at + 2) };
};

/** Where the headers of a data frame may end: with or without a fourth address, QoS, a cipher's header or a subframe's. */
const HEADER_ENDS = { min: 24, max: 58 };
const FRAME_VERSION_MASK = 0x03;

/** Windows labels a Wi-Fi card's frames as Ethernet. They show by their first byte, and a SNAP header further on. */
export function wifiInDisguise(bytes: Buffer): Inner | undefined {
  if ((uint8At(bytes, 0) & (Control.typeMask | FRAME_VERSION_MASK)) !== Control.data) return undefined;
  // An Ethernet address may start with that byte too, and such a frame may carry anything.
  if (startsIpHeader(bytes)) return undefined;
  for (let end = HEADER_ENDS.min; end <= HEADER_ENDS.max; end += 2) {
    if (isSnapAt(bytes, end)) return { layer: wifi, at: 0 };
  }
  return undefined;
}

/** As Ethernet: the type and the first byte of IPv4 or IPv6. */
function startsIpHeader(bytes: Buffer): boolean {
  const [type, version] = [uint16At(bytes, 12), uint8At(bytes, 14) >> 4];
  return (type === 0x0800 && version === 4) || (type === 0x86dd && version === 6);
}
