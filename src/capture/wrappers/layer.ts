/** Reads the header at `at`, and says what follows it. Bytes past the end read as 0, which `findIp` then notices. */
export type Layer = (bytes: Buffer, at: number) => Inner | Unread;

export interface Inner {
  layer: Layer | 'ip';
  at: number;
}

/** Why no IP packet could be taken out. */
export interface Unread {
  reason: 'runt' | 'notIp' | 'unknownLinkType' | 'wrapped';
  /** The name of something that may hide Gnutella traffic. */
  what?: string;
}

export const RUNT: Unread = { reason: 'runt' };
export const NOT_IP: Unread = { reason: 'notIp' };
export const wrappedIn = (what: string): Unread => ({ reason: 'wrapped', what });

/** No real frame has so many headers, with any number of VLAN tags or MPLS labels counted as one. */
export const MAX_LAYERS = 16;

export const uint8At = (bytes: Buffer, at: number): number => bytes[at] ?? 0;
export const uint16At = (bytes: Buffer, at: number): number => (uint8At(bytes, at) << 8) | uint8At(bytes, at + 1);
export const littleUint16At = (bytes: Buffer, at: number): number => uint8At(bytes, at) | (uint8At(bytes, at + 1) << 8);
export const hex16 = (value: number): string => `0x${value.toString(16).padStart(4, '0')}`;

/** Follows the headers to the IP packet inside, and gives its offset. */
export function findIp(bytes: Buffer, outermost: Inner | Unread): number | Unread {
  let step = outermost;
  for (let depth = 0; depth < MAX_LAYERS; depth++) {
    if ('reason' in step) return step;
    if (step.at >= bytes.length) return RUNT;
    if (step.layer === 'ip') return step.at;
    step = step.layer(bytes, step.at);
  }
  return wrappedIn(`over ${MAX_LAYERS} headers`);
}
