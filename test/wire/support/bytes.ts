// Builds messages byte by byte, with none of the encoders under test.
import { deflateSync } from 'node:zlib';

export const hex = (text: string) => Buffer.from(text.replace(/\s/g, ''), 'hex');

type Part = Buffer | string | number;

/** A string is Latin-1, and a number is one byte. */
export function bytes(...parts: Part[]) {
  const asBuffer = (part: Part) =>
    typeof part === 'string' ? Buffer.from(part, 'latin1') : typeof part === 'number' ? Buffer.of(part) : part;
  return Buffer.concat(parts.map(asBuffer));
}

export const MUID = hex('00112233445566778899aabbccddeeff');
export const SERVENT_GUID = bytes('servent-guid-16b');
export const SHA1 = 'PLSTHIPQGSSZTS5FJUPAKUZWUGYQYPFB';

export function message(type: number, ...payload: Part[]) {
  const whole = bytes(MUID, type, 1, 0, Buffer.alloc(4), ...payload);
  whole.writeUInt32LE(whole.length - 23, 19);
  return whole;
}

export const [LAST, COBS, DEFLATED] = [0x80, 0x40, 0x20];

/** One GGEP field. `stored` is already stuffed or deflated, if the flags say so. */
export function field(flags: number, id: string, stored: Part = '') {
  const { length } = bytes(stored);
  const leading = [length >> 12, (length >> 6) & 63].slice(length >= 4096 ? 0 : length >= 64 ? 1 : 2);
  return bytes(flags | id.length, id, ...leading.map((chunk) => 0x80 | chunk), 0x40 | (length & 63), stored);
}

export const block = (...fields: Buffer[]) => bytes(0xc3, ...fields);

export const deflatedFill = (length: number) => deflateSync(Buffer.alloc(length, 1));

/** With index 7 and size 1,000. */
export const entry = (name: Part, ...extensions: Part[]) => bytes(hex('07000000 e8030000'), name, 0, ...extensions, 0);

/** From 192.0.2.1:6346. */
export function hit(entries: Buffer[], ...trailer: Part[]) {
  return message(0x81, entries.length, hex('ca18 c0000201 e8030000'), ...entries, ...trailer, SERVENT_GUID);
}
