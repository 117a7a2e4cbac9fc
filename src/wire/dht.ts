// The messages of the Gnutella DHT (Mojito). They share the UDP port, and begin with a Gnutella header.
// Unlike everywhere else in Gnutella, ports and other numbers are big-endian.
import { type Endpoint, ipFromBytes, ipToBytes, ipv4Field } from './address.js';
import { Malformed } from './malformed.js';
import { encodeMessage, HEADER_LENGTH, MessageType, muidOf, TYPE_AT } from './message.js';

/** A node's ID or a value's key, of 160 bits. The distance between two is their XOR. */
export type Kuid = bigint;

export const KUID_LENGTH = 20;

export const kuidOf = (bytes: Buffer): Kuid => BigInt(`0x${bytes.toString('hex', 0, KUID_LENGTH)}`);
export const formatKuid = (id: Kuid): string => id.toString(16).padStart(2 * KUID_LENGTH, '0');
const kuidBytes = (id: Kuid): Buffer => Buffer.from(formatKuid(id), 'hex');

export interface Contact extends Endpoint {
  readonly id: Kuid;
  /** Four characters, such as `GTKG`. */
  readonly vendor: string;
  readonly version: number;
}

export interface DhtValue {
  /** Its ID tells the values of one key apart. */
  creator: Contact;
  key: Kuid;
  /** Four characters, such as `ALOC`. */
  type: string;
  version: number;
  data: Buffer;
}

export interface StoreStatus {
  key: Kuid;
  creatorId: Kuid;
  code: number;
}

/** LimeWire has only the first two. gtk-gnutella has a dozen kinds of refusal. */
export const StoreCode = { stored: 1, refused: 2, keyIsFull: 3, keyIsBusy: 4, keyIsFullAndBusy: 5 } as const;

/** In a request, for values of every type. */
export const ANY_TYPE = '****';

export type DhtRequest =
  | { kind: 'ping' }
  | { kind: 'store'; token: Buffer; values: DhtValue[] }
  | { kind: 'findNode'; key: Kuid }
  /** With `creatorIds`, it asks for the values that an earlier reply only listed. */
  | { kind: 'findValue'; key: Kuid; type: string; creatorIds: Kuid[] };

export type DhtReply =
  | { kind: 'pong'; yourAddress: Endpoint; estimatedSize: number }
  | { kind: 'stored'; statuses: StoreStatus[] }
  /** Also the answer to `findValue` from a node that has no such value. `token` allows a `store` there. */
  | { kind: 'nodes'; token: Buffer; contacts: Contact[] }
  /** `creatorIds` stand for the values that were left out. */
  | { kind: 'values'; load: number; values: DhtValue[]; creatorIds: Kuid[] };

export type DhtBody = DhtRequest | DhtReply;

export interface DhtMessage {
  /** A reply repeats that of its request. */
  muid: Buffer;
  /** Its address is the sender's own word, and often wrong. */
  sender: Contact;
  /** Changes when the sender starts again. */
  instance: number;
  /** The sender takes no requests, and must not be put in a table. */
  firewalled: boolean;
  shuttingDown: boolean;
  body: DhtBody;
}

/** In the order of their codes, which start at 1. */
const KINDS = ['ping', 'pong', 'store', 'stored', 'findNode', 'nodes', 'findValue', 'values'] as const;

const FIREWALLED = 0x01;
const SHUTTING_DOWN = 0x02;

class Reader {
  constructor(
    private readonly source: Buffer,
    private at: number,
  ) {}

  bytes(length: number): Buffer {
    if (this.at + length > this.source.length) throw new Malformed('a DHT message that is too short');
    return this.source.subarray(this.at, (this.at += length));
  }

  uint(length: 1 | 2): number {
    return this.bytes(length).readUIntBE(0, length);
  }

  /** Bytes that follow their own length. */
  sized(lengthBytes: 1 | 2): Buffer {
    return this.bytes(this.uint(lengthBytes));
  }

  list<Item>(readItem: () => Item): Item[] {
    return Array.from({ length: this.uint(1) }, readItem);
  }

  code(): string {
    return this.bytes(4).toString('latin1');
  }

  kuid(): Kuid {
    return kuidOf(this.bytes(KUID_LENGTH));
  }

  endpoint(): Endpoint {
    const address = this.sized(1);
    if (address.length !== 4 && address.length !== 16) throw new Malformed('a DHT address of the wrong length');
    return { ip: ipFromBytes(address), port: this.uint(2) };
  }

  contact(): Contact {
    return { vendor: this.code(), version: this.uint(2), id: this.kuid(), ...this.endpoint() };
  }

  value(): DhtValue {
    return { creator: this.contact(), key: this.kuid(), type: this.code(), version: this.uint(2), data: this.sized(2) };
  }

  status(): StoreStatus {
    const status = { key: this.kuid(), creatorId: this.kuid(), code: this.uint(2) };
    this.sized(2); // A description for people.
    return status;
  }
}

function readBody(kind: DhtBody['kind'], from: Reader): DhtBody {
  switch (kind) {
    case 'ping':
      return { kind };
    case 'pong':
      return {
        kind,
        yourAddress: from.endpoint(),
        estimatedSize: from.sized(1).reduce((size, byte) => size * 256 + byte, 0),
      };
    case 'store':
      return { kind, token: from.sized(1), values: from.list(() => from.value()) };
    case 'stored':
      return { kind, statuses: from.list(() => from.status()) };
    case 'findNode':
      return { kind, key: from.kuid() };
    case 'nodes':
      return { kind, token: from.sized(1), contacts: from.list(() => from.contact()) };
    case 'findValue':
      return { kind, key: from.kuid(), creatorIds: from.list(() => from.kuid()), type: from.code() };
    case 'values':
      return {
        kind,
        load: from.bytes(4).readFloatBE(),
        values: from.list(() => from.value()),
        creatorIds: from.list(() => from.kuid()),
      };
  }
}

/** Undefined for a message that is not of the DHT, or of no known kind. It reads nothing else, and never throws. */
export function dhtKindOf(message: Buffer): DhtBody['kind'] | undefined {
  return message[TYPE_AT] === MessageType.dht ? KINDS[(message[HEADER_LENGTH] ?? 0) - 1] : undefined;
}

/** The buffers in the result are views of `message`. */
export function parseDht(message: Buffer): DhtMessage {
  const kind = dhtKindOf(message);
  if (!kind) throw new Malformed('a DHT message of an unknown kind');
  const from = new Reader(message, HEADER_LENGTH + 1);
  const [sender, instance, flags] = [from.contact(), from.uint(1), from.uint(1)];
  from.sized(2); // The header's extension, in which gtk-gnutella has keys of its own.
  const [firewalled, shuttingDown] = [(flags & FIREWALLED) !== 0, (flags & SHUTTING_DOWN) !== 0];
  return { muid: muidOf(message), sender, instance, firewalled, shuttingDown, body: readBody(kind, from) };
}

export const uint16BE = (value: number): Buffer => Buffer.of(value >> 8, value);
const code = (text: string): Buffer => Buffer.from(text, 'latin1');
const sized = (bytes: Buffer): Buffer[] => [Buffer.of(bytes.length), bytes];

const list = <Item>(items: readonly Item[], write: (item: Item) => Buffer | Buffer[]): Buffer[] => [
  Buffer.of(items.length),
  ...items.flatMap(write),
];

function writeContact({ vendor, version, id, ip, port }: Contact, address = ipToBytes(ip)): Buffer[] {
  return [code(vendor), uint16BE(version), kuidBytes(id), ...sized(address), uint16BE(port)];
}

const writeContacts = (contacts: readonly Contact[]): Buffer[] => list(contacts, (contact) => writeContact(contact));

function writeValue({ creator, key, type, version, data }: DhtValue): Buffer[] {
  return [...writeContact(creator), kuidBytes(key), code(type), uint16BE(version), uint16BE(data.length), data];
}

function writeBody(body: DhtBody): Buffer[] {
  switch (body.kind) {
    case 'ping':
      return [];
    case 'pong': {
      const { yourAddress, estimatedSize } = body;
      const digits = estimatedSize.toString(16);
      const size = Buffer.from(digits.length % 2 === 0 ? digits : `0${digits}`, 'hex');
      return [...sized(ipToBytes(yourAddress.ip)), uint16BE(yourAddress.port), ...sized(size)];
    }
    case 'store':
      return [...sized(body.token), ...list(body.values, writeValue)];
    case 'stored':
      return list(body.statuses, (status) => [
        ...[kuidBytes(status.key), kuidBytes(status.creatorId)],
        ...[uint16BE(status.code), uint16BE(0)],
      ]);
    case 'findNode':
      return [kuidBytes(body.key)];
    case 'nodes':
      return [...sized(body.token), ...writeContacts(body.contacts)];
    case 'findValue':
      return [kuidBytes(body.key), ...list(body.creatorIds, kuidBytes), code(body.type)];
    case 'values': {
      const load = Buffer.alloc(4);
      load.writeFloatBE(body.load);
      return [load, ...list(body.values, writeValue), ...list(body.creatorIds, kuidBytes)];
    }
  }
}

export function encodeDht({ muid, sender, instance, firewalled, shuttingDown, body }: DhtMessage): Buffer {
  return encodeMessage(
    MessageType.dht,
    // The place of the TTL and the hops holds the protocol's version, 0.0.
    { muid, ttl: 0, hops: 0 },
    Buffer.of(KINDS.indexOf(body.kind) + 1),
    // gtk-gnutella reads the header at fixed offsets, which leave room for IPv4 only.
    ...writeContact(sender, ipv4Field(sender.ip)),
    Buffer.of(instance, (firewalled ? FIREWALLED : 0) | (shuttingDown ? SHUTTING_DOWN : 0)),
    uint16BE(0),
    ...writeBody(body),
  );
}

export const encodeContacts = (contacts: readonly Contact[]): Buffer => Buffer.concat(writeContacts(contacts));

export function parseContacts(body: Buffer): Contact[] {
  const from = new Reader(body, 0);
  return from.list(() => from.contact());
}
