// What servents publish in the DHT. Each value is a GGEP block.
import { createHash } from 'node:crypto';
import { type Endpoint, ipFromBytes } from './address.js';
import { type DhtValue, type Kuid, kuidOf, uint16BE } from './dht.js';
import { encodeGgep, GgepBlock } from './ggep.js';
import { Malformed } from './malformed.js';
import { MUID_LENGTH } from './message.js';

export const ValueType = {
  /** A source of a file, under the file's SHA-1. */
  source: 'ALOC',
  /** A servent's push proxies, as it lists them itself. */
  proxies: 'PROX',
  /** One push proxy of a servent, published by that proxy for a leaf that has no DHT. */
  proxy: 'NOPE',
} as const;

const TIGER_LENGTH = 24;

/** The source's address is that of the value's creator. */
export interface SourceValue {
  guid: Buffer;
  port: number;
  firewalled: boolean;
  tls: boolean;
  /** Version 0 of the value has none. */
  size: number | undefined;
  tigerRoot: Buffer | undefined;
}

/** The key under which a servent's push proxies are published. */
export const keyOfServent = (guid: Buffer): Kuid => kuidOf(createHash('sha1').update(guid).digest());

function fieldsOf({ data }: DhtValue): GgepBlock {
  const ggep = GgepBlock.at(data, 0);
  if (!ggep) throw new Malformed('a DHT value that is not GGEP');
  return ggep;
}

function guidIn(ggep: GgepBlock, id: string): Buffer {
  const guid = ggep.getPlain(id);
  if (guid?.length !== MUID_LENGTH) throw new Malformed('a DHT value without a GUID');
  return guid;
}

function portIn(ggep: GgepBlock, { creator }: DhtValue): number {
  const port = ggep.getPlain('port');
  return (port?.length === 2 && port.readUInt16BE()) || creator.port;
}

export function parseSource(value: DhtValue): SourceValue {
  const ggep = fieldsOf(value);
  const size = ggep.getPlain('length')?.reduceRight((sum, byte) => sum * 256 + byte, 0);
  const tigerRoot = ggep.getPlain('ttroot');
  return {
    guid: guidIn(ggep, 'client-id'),
    port: portIn(ggep, value),
    firewalled: !!ggep.getPlain('firewalled')?.[0],
    tls: ggep.has('tls'),
    size: size && Number.isSafeInteger(size) ? size : undefined,
    tigerRoot: tigerRoot?.length === TIGER_LENGTH ? tigerRoot : undefined,
  };
}

/** Little-endian, in as few bytes as it takes. */
function encodeSize(size: number): Buffer {
  const bytes = [size % 256];
  for (let rest = Math.floor(size / 256); rest > 0; rest = Math.floor(rest / 256)) bytes.push(rest % 256);
  return Buffer.from(bytes);
}

export function encodeSource(source: SourceValue): Pick<DhtValue, 'type' | 'version' | 'data'> {
  const data = encodeGgep({
    'client-id': source.guid,
    firewalled: Buffer.of(Number(source.firewalled)),
    // LimeWire refuses a value of version 1 without it.
    length: encodeSize(source.size ?? 0),
    port: uint16BE(source.port),
    tls: source.tls,
    ttroot: source.tigerRoot,
  });
  return { type: ValueType.source, version: 1, data };
}

/** Reads a `PROX` or a `NOPE` value. */
export function parseProxies(value: DhtValue): { guid: Buffer; proxies: Endpoint[] } {
  const ggep = fieldsOf(value);
  if (value.type === ValueType.proxy)
    return { guid: guidIn(ggep, 'guid'), proxies: [{ ip: value.creator.ip, port: portIn(ggep, value) }] };
  const proxies: Endpoint[] = [];
  // Each is a length, an address and a port.
  let rest = ggep.getPlain('proxies') ?? Buffer.alloc(0);
  for (let length = rest[0]; (length === 6 || length === 18) && length < rest.length; length = rest[0]) {
    proxies.push({ ip: ipFromBytes(rest.subarray(1, length - 1)), port: rest.readUInt16BE(length - 1) });
    rest = rest.subarray(1 + length);
  }
  return { guid: guidIn(ggep, 'client-id'), proxies };
}
