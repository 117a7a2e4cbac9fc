// Semi-reliable UDP, written and read byte by byte from its text, so that the core is not checked against src/wire.
import { inflateSync } from 'node:zlib';

export const isGta = (datagram) => datagram.toString('latin1', 0, 3) === 'GTA';

export const gta = (flags, sequence, part, count, body = []) =>
  Buffer.concat([Buffer.from('GTA'), Buffer.of(flags, sequence >> 8, sequence, part, count), Buffer.from(body)]);

export const fieldsOf = (datagram) => ({
  flags: datagram[3],
  sequence: datagram.readUInt16BE(4),
  part: datagram[6],
  count: datagram[7],
  body: datagram.subarray(8),
});

/** The plain acknowledgement of one fragment. */
export function ackOf(fragment) {
  const { sequence, part } = fieldsOf(fragment);
  return gta(0, sequence, part, 0);
}

export function fragmentsOf(whole, sequence, size, flags = 2) {
  const count = Math.ceil(whole.length / size);
  return Array.from({ length: count }, (_, at) =>
    gta(flags, sequence, at + 1, count, whole.subarray(at * size, (at + 1) * size)),
  );
}

/** The message in a complete, ordered list of fragments. */
export function messageIn(...fragments) {
  const whole = Buffer.concat(fragments.map((fragment) => fieldsOf(fragment).body));
  return fieldsOf(fragments[0]).flags & 1 ? inflateSync(whole) : whole;
}
