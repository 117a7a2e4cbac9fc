import { TokenBucket } from '../../../base/token-bucket.js';
import { compressDatagram } from '../../../wire/datagram.js';
import { splitHit } from '../../../wire/hit-writer.js';
import { entryCount } from '../../../wire/hit.js';
import { HEADER_LENGTH, keepable, setTtlAndHops } from '../../../wire/message.js';
import type { Context } from '../../context.js';
import { SAFE_HIT } from '../../../wire/client-limits.js';
import type { GuessQuerier } from './guess-querier.js';

/** Several hundred results, where GUESS lets a whole search ask for 200. */
export const MAX_BYTES_PER_QUERY = 64 * 1024;
/** For all queriers together: bytes a second, then a burst. This also bounds the datagrams that wait for their turn. */
export const HIT_BYTE_RATE = [1024 * 1024, 2 * 1024 * 1024] as const;
/** The limit that the GUESS text sets, which keeps a datagram in one Ethernet frame. */
export const MAX_PLAIN_DATAGRAM = 1400;

export type GuessDropReason = 'guessLimit' | 'oversized';

/** Sends hits to GUESS queriers. UDP is the only way to them, so a hit that cannot go by it is lost. */
export class GuessDelivery {
  private readonly allBytes: TokenBucket;

  constructor(private readonly context: Context) {
    this.allBytes = new TokenBucket(...HIT_BYTE_RATE, context.clock.now());
  }

  /** Returns why the hit was not sent, if it was not. Keeps no reference to it. */
  send(querier: GuessQuerier, hit: Buffer, onAcknowledged?: () => void): GuessDropReason | undefined {
    const fitsQuery = querier.sentBytes + hit.length <= MAX_BYTES_PER_QUERY;
    if (!fitsQuery || !this.allBytes.take(hit.length, this.context.clock.now())) return 'guessLimit';
    querier.sentBytes += hit.length;
    // With no hops, gtk-gnutella would take it for an OOB hit that it never claimed, and us for a spammer.
    setTtlAndHops(hit, 1, 1);
    if (querier.acknowledges) return this.sendAcknowledged(querier, hit, onAcknowledged);
    const datagrams = plainDatagrams(hit, querier.inflates);
    if (!datagrams) return 'oversized';
    let refused = false;
    for (const datagram of datagrams)
      this.context.udp.sendPaced(datagram, querier.address, (sent) => (refused ||= !sent));
    if (refused) return 'guessLimit';
    this.context.stats.guess.hits.plain++;
    return undefined;
  }

  private sendAcknowledged(
    { address }: GuessQuerier,
    hit: Buffer,
    onAcknowledged?: () => void,
  ): GuessDropReason | undefined {
    if (hit.length > HEADER_LENGTH + SAFE_HIT.payload) return 'oversized';
    const { reliable, stats } = this.context;
    let state = 'starting' as 'starting' | 'refused' | 'sent';
    reliable.send(hit, address, {
      onEnd: (ending) => {
        if (ending === 'acknowledged') onAcknowledged?.();
        if (state === 'starting' && ending === 'notSent') state = 'refused';
        else stats.guess.hits[ending === 'acknowledged' ? ending : 'unacknowledged']++;
      },
    });
    if (state === 'refused') return 'guessLimit';
    state = 'sent';
    return undefined;
  }
}

/** The hit in as few datagrams as will do. Undefined if even one entry is too large for a datagram. */
function plainDatagrams(hit: Buffer, compress: boolean): Buffer[] | undefined {
  const entries = entryCount(hit);
  for (let most = Math.min(entries, SAFE_HIT.entries); ; most = Math.ceil(most / 2)) {
    const parts = most === entries ? [keepable(hit)] : splitHit(hit, most);
    const datagrams = compress ? parts.map((part) => compressDatagram(part)) : parts;
    if (datagrams.every(({ length }) => length <= MAX_PLAIN_DATAGRAM)) return datagrams;
    if (most <= 1) return undefined;
  }
}
