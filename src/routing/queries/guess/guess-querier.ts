import { type Endpoint, familyOf, packEndpoint, unpackEndpoints } from '../../../wire/address.js';

/** Where the hits of one GUESS query go, and in what form. */
export interface GuessQuerier {
  readonly address: Endpoint;
  /** Flag 0x0100: it acknowledges semi-reliable UDP. */
  readonly acknowledges: boolean;
  /** GGEP `Z`: it reads compressed datagrams. */
  readonly inflates: boolean;
  /** Of the hits sent to it so far. */
  sentBytes: number;
}

const Flag = { acknowledges: 1, inflates: 2, ipv6: 4 } as const;
/** In a packed querier, the address follows a byte of flags and three of `sentBytes`. */
const ADDRESS_AT = 4;

/** For the route table, which keeps idle routes as bytes. */
export function packQuerier({ address, acknowledges, inflates, sentBytes }: GuessQuerier): Buffer {
  const head = Buffer.alloc(ADDRESS_AT);
  head[0] =
    (acknowledges ? Flag.acknowledges : 0) |
    (inflates ? Flag.inflates : 0) |
    (familyOf(address.ip) === 6 ? Flag.ipv6 : 0);
  head.writeUIntLE(sentBytes, 1, ADDRESS_AT - 1);
  return Buffer.concat([head, packEndpoint(address)]);
}

/** `bytes` may go on past the querier. */
export function unpackQuerier(bytes: Buffer): GuessQuerier {
  const flags = bytes[0]!;
  const [family, length] = flags & Flag.ipv6 ? ([6, 18] as const) : ([4, 6] as const);
  return {
    address: unpackEndpoints(bytes.subarray(ADDRESS_AT, ADDRESS_AT + length), family)[0]!,
    acknowledges: (flags & Flag.acknowledges) !== 0,
    inflates: (flags & Flag.inflates) !== 0,
    sentBytes: bytes.readUIntLE(1, ADDRESS_AT - 1),
  };
}
