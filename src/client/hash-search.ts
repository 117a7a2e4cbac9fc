import { UserError } from '../base/errors.js';
import { printable } from '../base/printable.js';
import { placeCall } from '../net/dialling/command-call.js';
import { familyOf, type HostPort } from '../wire/address.js';
import { kindOf, markGuid, MUID_LENGTH, muidOf, uint16 } from '../wire/message.js';
import { encodeQuery, QueryFlag } from '../wire/query.js';
import type { SourceQuery } from '../wire/source-query.js';
import { encodeMessagesSupported, encodeVendor, parseVendor } from '../wire/vendor.js';
import { LeafLink } from './leaf-link.js';
import { resultsOf } from './search-result.js';
import { textOfName } from './search-terms.js';

const QUERY_TTL = 4;
/** A wait to avoid a ban comes out of the search's own time. */
const MAX_WAIT_MS = 10_000;
/** What servents send as the text of a query by hash alone. */
const NO_TEXT = '\\';

/**
 * Looks for one file through an ultrapeer: by its hash and, since many servents ignore such queries, by its name. Both go
 * over one link, because gtk-gnutella bans a host that dials often. Hits come by TCP, which makes the ultrapeer a push
 * proxy for each firewalled responder. Rejects with a `UserError`.
 */
export async function searchByHash(through: HostPort, search: SourceQuery, dataDir?: string): Promise<void> {
  const { sha1, name, clock, random, signal } = search;
  const ultrapeer = await placeCall(through, { clock, dataDir, signal, maxWaitMs: MAX_WAIT_MS });
  const link = await LeafLink.connect(ultrapeer, clock);
  const muids: Buffer[] = [];
  let found = 0;

  link.onMessage = (message) => {
    const muid = muidOf(message);
    if (!muids.some((ours) => ours.equals(muid))) return;
    if (kindOf(message) === 'queryHit') {
      for (const result of resultsOf(message, 'tcp', ultrapeer).filter((other) => other.sha1 === sha1)) {
        found++;
        search.onFound(result.magnet!);
      }
    } else if (kindOf(message) === 'vendor' && parseVendor(message)?.kind === 'queryStatusRequest') {
      // Other files of the same name do not count, so the ultrapeer searches on.
      link.send(encodeVendor('queryStatus', 1, { muid }, uint16(Math.min(found, 0xfffe))));
    }
  };
  if (link.info.vendorMessages) link.send(encodeMessagesSupported(['queryStatusRequest', 'queryStatus']));
  const flags = QueryFlag.leafGuided | (search.firewalled ? QueryFlag.firewalled : 0);
  for (const terms of [{ text: NO_TEXT, sha1s: [sha1] }, { text: textOfName(name ?? '') }]) {
    if (terms.text === '') continue;
    const muid = markGuid(random.bytes(MUID_LENGTH));
    muids.push(muid);
    link.send(encodeQuery({ muid, ttl: QUERY_TTL }, { ...terms, flags, ggep: { I6: familyOf(ultrapeer.ip) === 6 } }));
  }

  const over = new Promise<undefined>((resolve) => {
    if (signal.aborted) resolve(undefined);
    else signal.addEventListener('abort', () => resolve(undefined));
  });
  const lost = await Promise.race([link.ended, over]);
  await link.close();
  if (lost !== undefined) throw new UserError(`the ultrapeer ended the link early: ${printable(lost)}`);
}
