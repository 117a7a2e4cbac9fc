import { createHash } from 'node:crypto';
import type { Clock } from '../base/clock.js';
import { systemRandom } from '../base/random.js';
import { LeafLink } from '../client/leaf-link.js';
import type { Endpoint } from '../wire/address.js';
import { encodeHit } from '../wire/hit-writer.js';
import type { HitEntry } from '../wire/hit.js';
import { indexKeys } from '../wire/keywords.js';
import { hopsOf, kindOf, markGuid, MUID_LENGTH, muidOf } from '../wire/message.js';
import { encodeQrpUpdate, qrpTableOf } from '../wire/qrp.js';
import { toBase32 } from '../wire/urn.js';

export const DEMO_WORDS = 'goldberg variations';
export const DEMO_HITS = 3;
const ENTRIES_PER_HIT = 10;
const QRP_BITS = 16;

/** Made up: there are no such files. */
export const DEMO_FILES: HitEntry[] = Array.from({ length: DEMO_HITS * ENTRIES_PER_HIT }, (_, index) => {
  const name = `Bach - Goldberg Variations - Variatio ${index + 1}.ogg`;
  return { index, name, size: 1_500_000 + 70_001 * index, sha1: toBase32(createHash('sha1').update(name).digest()) };
});

const newGuid = (): Buffer => markGuid(systemRandom.bytes(MUID_LENGTH));

/** A leaf that answers by TCP whatever the query asks for, as many real servents do. */
export async function startResponder(
  ultrapeer: Endpoint,
  clock: Clock,
  onQuery: (hops: number) => void,
): Promise<LeafLink> {
  const link = await LeafLink.connect(ultrapeer, clock);
  const guid = newGuid();
  link.onMessage = (query) => {
    if (kindOf(query) !== 'query') return;
    onQuery(hopsOf(query));
    for (let first = 0; first < DEMO_FILES.length; first += ENTRIES_PER_HIT) {
      const entries = DEMO_FILES.slice(first, first + ENTRIES_PER_HIT);
      const responder = { ip: ultrapeer.ip, port: 1 };
      link.send(encodeHit({ muid: muidOf(query), ttl: hopsOf(query) + 1 }, { responder, guid, entries }));
    }
  };
  link.send(
    ...encodeQrpUpdate(
      qrpTableOf(
        QRP_BITS,
        DEMO_FILES.flatMap(({ name }) => indexKeys(name)),
      ),
      undefined,
      newGuid,
    ),
  );
  return link;
}
