// The changes that a query needs before anybody else may see it.
import { ipToBytes } from '../../wire/address.js';
import { HEADER_LENGTH } from '../../wire/message.js';
import { oobEndpoint, parseQuery, type Query, QueryFlag, setQueryFlags } from '../../wire/query.js';
import { withoutXml, withQueryGgep } from '../../wire/query.js';
import { MAX_QUERY_PAYLOAD } from '../../wire/client-limits.js';

/** Nothing longer is read, even to shorten it. */
const MAX_PAYLOAD_READ = 4096;

export const isSendable = (query: Buffer): boolean => query.length <= HEADER_LENGTH + MAX_QUERY_PAYLOAD;

/** A search by XML is often too long, and still works by its words. Undefined if the query cannot be made to fit. */
export function shortened(message: Buffer): Buffer | undefined {
  if (isSendable(message)) return message;
  if (message.length > HEADER_LENGTH + MAX_PAYLOAD_READ) return undefined;
  const plain = withoutXml(message, parseQuery(message));
  return isSendable(plain) ? plain : undefined;
}

/** LimeWire asks for OOB by GGEP `SO` alone, without the flag. */
export function hasAddressInMuid({ flags, ggep }: Query): boolean {
  return (flags & QueryFlag.oob) !== 0 || ggep?.has('SO') === true;
}

/** Undefined unless the query names another address than its sender's, which responders would send datagrams to. */
export function withoutForeignAddress(senderIp: string, message: Buffer, query: Query): Buffer | undefined {
  const foreignOob = hasAddressInMuid(query) && oobEndpoint(message, query).ip !== senderIp;
  // gtk-gnutella takes GGEP `6` for an OOB request even without the flag, and with `I6` prefers it to the MUID.
  const ipv6 = query.ggep?.get('6');
  const foreignIpv6 = ipv6 !== undefined && (foreignOob || !ipv6.equals(ipToBytes(senderIp)));
  if (!foreignOob && !foreignIpv6) return undefined;
  const cleared = query.ggep ? withQueryGgep(message, query, { 6: false, ...(foreignOob && { SO: false }) }) : message;
  if (foreignOob) setQueryFlags(cleared, query.flags & ~QueryFlag.oob);
  return cleared;
}
