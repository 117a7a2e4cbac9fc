import { Malformed } from './malformed.js';
import { encodeMessage, HEADER_LENGTH, MessageType, uint16 } from './message.js';

export interface Bye {
  code: number;
  reason: string;
}

const MAX_REASON = 200;

export function parseBye(message: Buffer): Bye {
  if (message.length < HEADER_LENGTH + 2) throw new Malformed('a bye with no code');
  const text = message.toString('utf8', HEADER_LENGTH + 2, HEADER_LENGTH + 2 + MAX_REASON);
  // Headers may follow the reason's line.
  return { code: message.readUInt16LE(HEADER_LENGTH), reason: text.split(/[\0\r\n]/)[0]! };
}

export function encodeBye(muid: Buffer, { code, reason }: Bye): Buffer {
  return encodeMessage(MessageType.bye, { muid }, uint16(code), Buffer.from(`${reason}\0`));
}
