import { ipv6Field } from '../../wire/address-field.js';
import { familyOf } from '../../wire/address.js';
import { encodeHit } from '../../wire/hit-writer.js';
import { hopsOf, muidOf } from '../../wire/message.js';
import { type Query, QueryFlag } from '../../wire/query.js';
import type { Context } from '../context.js';
import type { HitRouter } from '../hits/hit-router.js';
import { isGtkGnutella } from '../message-limits.js';
import type { LocalContent } from './local-content.js';
import { inBatches } from './own-hits.js';
import type { QueryRoute } from './query-route.js';
import type { Reachability } from '../hosts/reachability.js';

/** Answers queries for the node's own files. */
export class LocalResponder {
  constructor(
    private readonly context: Context,
    private readonly content: () => LocalContent | undefined,
    private readonly reachability: Reachability,
    private readonly hits: HitRouter,
  ) {}

  /** `message` has had its hops incremented. */
  answer(route: QueryRoute, message: Buffer, query: Query, words: readonly string[]): void {
    const content = this.content();
    const firewalled = this.reachability.tcp === 'blocked';
    // Neither of two firewalled hosts can call the other.
    if (!content || (firewalled && query.flags & QueryFlag.firewalled)) return;
    const files = content.search(words, query.sha1s);
    if (files.length === 0) return;

    const { guid, ownAddress } = this.context;
    const ipv6 = ownAddress.publicIn(6);
    const onLink = ownAddress.towardPeer(route.peer);
    const takesIpv6 = query.ggep?.has('I6') ?? false;
    const responder = familyOf(onLink.ip) === 6 ? (ownAddress.publicIn(4) ?? onLink) : onLink;
    const ggep = takesIpv6 && ipv6 ? { 6: ipv6Field(ipv6.ip) } : {};
    const header = { muid: muidOf(message), ttl: hopsOf(message) + 1 };
    for (const { entries, suspect } of inBatches(files)) {
      if (suspect && isGtkGnutella(route.peer.info.userAgent)) continue;
      const hit = encodeHit(header, { responder, guid, entries, firewalled, busy: content.busy, ggep });
      this.hits.sendOwn(route, hit, !suspect);
    }
  }
}
