import type { Endpoint } from '../wire/address.js';
import { keepable } from '../wire/message.js';
import { oobEndpoint, type Query, QueryFlag } from '../wire/query.js';
import { MAX_TOKEN_LENGTH } from '../wire/vendor.js';

/** What a query that asks for out-of-band hits leaves in the route table. */
export interface OobRequest extends Endpoint {
  /** The query had GGEP `SO`. */
  readonly secure: boolean;
  /** The query's own `SO`, in the rare case that it is not empty. */
  readonly token: Buffer | undefined;
  /** The query had the flag for semi-reliable UDP. */
  readonly acknowledges: boolean;
  /** The querier wants no more hits. */
  done: boolean;
  /** The querier has let a deadline pass, or claimed less than was offered, so its later hits go by TCP at once. */
  passedOver: boolean;
}

export function oobRequestOf(message: Buffer, query: Query): OobRequest | undefined {
  if (!(query.flags & QueryFlag.oob)) return undefined;
  const { ip, port } = oobEndpoint(message, query);
  const mark = query.ggep?.get('SO');
  const token = mark?.length && mark.length <= MAX_TOKEN_LENGTH ? keepable(mark) : undefined;
  const acknowledges = (query.flags & QueryFlag.semiReliableUdp) !== 0;
  return { ip, port, secure: mark !== undefined, token, acknowledges, done: false, passedOver: false };
}
