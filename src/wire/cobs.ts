// Consistent Overhead Byte Stuffing, which GGEP uses where a NUL would end the field that holds the block.
import { Malformed } from './malformed.js';

const LONGEST_RUN = 254;

export function cobsEncode(bytes: Buffer): Buffer {
  const parts: Buffer[] = [];
  for (let at = 0; at <= bytes.length;) {
    const window = bytes.subarray(at, at + LONGEST_RUN);
    const run = window.includes(0) ? window.indexOf(0) : window.length;
    parts.push(Buffer.of(run + 1), window.subarray(0, run));
    at += run === LONGEST_RUN ? run : run + 1;
  }
  return Buffer.concat(parts);
}

export function cobsDecode(bytes: Buffer): Buffer {
  const decoded = Buffer.alloc(bytes.length);
  let length = 0;
  for (let at = 0; at < bytes.length;) {
    const code = bytes[at]!;
    if (code === 0 || at + code > bytes.length) throw new Malformed('bad COBS run');
    length += bytes.copy(decoded, length, at + 1, at + code);
    at += code;
    if (code <= LONGEST_RUN && at < bytes.length) length++;
  }
  return decoded.subarray(0, length);
}
