import { ipv6Field, readAddressField } from './address-field.js';
import { type Endpoint, ipv4Field } from './address.js';
import { encodeGgep, GgepBlock } from './ggep.js';
import { Malformed } from './malformed.js';
import { encodeMessage, type Header, HEADER_LENGTH, MessageType, MUID_LENGTH, uint16, uint32 } from './message.js';

const INDEX_AT = HEADER_LENGTH + MUID_LENGTH;
const GGEP_AT = INDEX_AT + 10;

export interface Push {
  serventGuid: Buffer;
  fileIndex: number;
  downloader: Endpoint;
}

export function parsePush(message: Buffer): Push {
  if (message.length < GGEP_AT) throw new Malformed('a push that is too short');
  const ip = readAddressField(message, INDEX_AT + 4, GgepBlock.at(message, GGEP_AT));
  return {
    serventGuid: message.subarray(HEADER_LENGTH, INDEX_AT),
    fileIndex: message.readUInt32LE(INDEX_AT),
    downloader: { ip, port: message.readUInt16LE(INDEX_AT + 8) },
  };
}

export function encodePush(header: Header, { serventGuid, fileIndex, downloader: { ip, port } }: Push): Buffer {
  const ggep = encodeGgep({ 6: ipv6Field(ip) });
  return encodeMessage(MessageType.push, header, serventGuid, uint32(fileIndex), ipv4Field(ip), uint16(port), ggep);
}
