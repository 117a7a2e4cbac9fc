// The parts of pcapng that both its reader and its writer need.

export const Block = { section: 0x0a0d0d0a, interface: 1, oldPacket: 2, simplePacket: 3, packet: 6 } as const;
/** A code has its meaning only within one kind of block. */
export const Option = {
  end: 0,
  comment: 1,
  application: 4,
  interfaceName: 2,
  timeResolution: 9,
  timeOffset: 14,
  packetFlags: 2,
} as const;
/** In a packet's flags. */
export const Direction = { mask: 3, in: 1, out: 2 } as const;
export const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
/** A type and a length before the body, and the length again after it. */
export const BLOCK_OVERHEAD = 12;
/** Within the body of a packet block. */
export const PACKET_DATA_AT = 20;

/** The name of the interface in a node's own recording. Unlike a mark inside the traffic, no neighbour can forge it. */
export const RECORDING_INTERFACE = 'osqh recording';

export const padded = (length: number): number => (length + 3) & ~3;
