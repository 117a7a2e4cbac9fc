import type { Clock } from '../../base/clock.js';
import { emptyTally } from '../../base/tally.js';
import { TokenBucket } from '../../base/token-bucket.js';
import { type Endpoint, subscriberOf } from '../../wire/address.js';
import { ArrivalOrder } from './arrival-order.js';
import { type Connection, type Departure, DEPARTURES, type Place, type StoredPlace } from './place.js';
import { REMANENCE, termsFor } from './timing.js';

const CALLBACK_ANSWER_MS = 60_000;
// After a restart, thousands of lifetimes end in the same moment.
const CALLBACKS_PER_SECOND = 5;

/** Sends a QUEUE line. The client's answer comes back as an ordinary request. */
export type CallBack = (id: string, client: Endpoint, onUnreachable: () => void) => void;

/** The places in order, the ways to find one, and what becomes of one whose client is silent. */
export class WaitingLine {
  readonly order = new ArrivalOrder<Place>();
  readonly departures = emptyTally(DEPARTURES);
  readonly byProtocol = emptyTally(['parq', 'active', 'passive']);
  /** Goes up when something that is stored changes. */
  revision = 0;
  private readonly parqById = new Map<string, Place>();
  private readonly passiveByIp = new Map<string, Place>();
  private readonly byConnection = new Map<Connection, Place>();
  private readonly countBySubscriber = new Map<string, number>();
  private readonly callbackPace: TokenBucket;

  constructor(
    private readonly clock: Clock,
    private readonly callBack: CallBack,
  ) {
    this.callbackPace = new TokenBucket(CALLBACKS_PER_SECOND, CALLBACKS_PER_SECOND, clock.now());
  }

  withId(id: string): Place | undefined {
    return this.parqById.get(id.toLowerCase());
  }

  passiveAt(ip: string): Place | undefined {
    return this.passiveByIp.get(ip);
  }

  on(connection: Connection): Place | undefined {
    return this.byConnection.get(connection);
  }

  countAt(ip: string): number {
    return this.countBySubscriber.get(subscriberOf(ip)) ?? 0;
  }

  join(stored: StoredPlace): Place {
    const now = this.clock.now();
    const place: Place = { ...stored, restored: false, joinedAt: now, notBefore: now, expiresAt: now };
    this.order.append(place);
    if (place.protocol === 'parq') this.parqById.set(place.id, place);
    if (place.protocol === 'passive') this.passiveByIp.set(place.ip, place);
    this.byProtocol[place.protocol]++;
    this.count(place.ip, 1);
    return place;
  }

  /** Nobody could ask while the node was down, so the lifetime starts again and no request is too soon. */
  restore(stored: StoredPlace): void {
    const place = this.join(stored);
    place.restored = true;
    this.order.setWeight(place, place.bytes);
    this.expireAt(place, this.clock.now() + 1000 * termsFor(place.protocol, place.toldPosition).lifetime);
  }

  /** Starts a new wait, after a reply to the client. */
  renew(place: Place, connection: Connection | undefined, retryAfter: number, lifetime: number): void {
    if (place.connection !== connection) this.detach(place);
    place.connection = connection;
    if (connection) this.byConnection.set(connection, place);
    place.restored = false;
    place.notBefore = this.clock.now() + 1000 * retryAfter;
    this.order.setWeight(place, place.bytes);
    this.expireAt(place, this.clock.now() + 1000 * lifetime);
    this.changed(place);
  }

  move(place: Place, ip: string): void {
    this.count(place.ip, -1);
    this.count(ip, 1);
    place.ip = ip;
  }

  leave(place: Place, why: Departure): void {
    place.timer?.cancel();
    this.detach(place);
    this.order.remove(place);
    if (place.protocol === 'parq') this.parqById.delete(place.id);
    if (place.protocol === 'passive') this.passiveByIp.delete(place.ip);
    this.byProtocol[place.protocol]--;
    this.count(place.ip, -1);
    this.departures[why]++;
    this.changed(place);
  }

  connectionLost(place: Place): void {
    if (place.protocol === 'active') return this.leave(place, 'closed');
    this.detach(place);
    const heldUntil = this.clock.now() + 1000 * REMANENCE;
    // Retry-After can be longer than the 300 s in which PARQ says to reconnect. Obeying either keeps the place.
    if (place.notBefore >= heldUntil) place.notBefore = this.clock.now();
    this.expireAt(place, Math.max(place.expiresAt, heldUntil));
  }

  /** Closes the connection that the place was last asked for on. */
  hangUp(place: Place): void {
    const { connection } = place;
    this.detach(place);
    connection?.close();
  }

  /** Parts a place from its connection, and leaves that open. */
  detach(place: Place): void {
    if (place.connection) this.byConnection.delete(place.connection);
    place.connection = undefined;
  }

  stop(): void {
    for (const place of this.order.items()) {
      place.timer?.cancel();
      place.timer = undefined;
      this.hangUp(place);
    }
  }

  private expireAt(place: Place, time: number): void {
    place.expiresAt = time;
    this.schedule(place, time - this.clock.now(), () => this.lifetimeEnded(place));
  }

  private lifetimeEnded(place: Place): void {
    this.hangUp(place);
    const port = place.callbackPort;
    if (port === undefined) return this.leave(place, 'expired');
    this.schedule(place, this.callbackPace.borrow(1, this.clock.now()), () => {
      const giveUp = (): void => {
        // The client may have asked by itself while we dialled.
        if (place.timer === awaitingAnswer && this.order.has(place)) this.leave(place, 'callbackUnanswered');
      };
      this.schedule(place, CALLBACK_ANSWER_MS, giveUp);
      const awaitingAnswer = place.timer;
      this.callBack(place.id, { ip: place.ip, port }, giveUp);
    });
  }

  private schedule(place: Place, delayMs: number, action: () => void): void {
    place.timer?.cancel();
    place.timer = this.clock.after(delayMs, action);
  }

  private count(ip: string, change: number): void {
    const count = this.countAt(ip) + change;
    if (count === 0) this.countBySubscriber.delete(subscriberOf(ip));
    else this.countBySubscriber.set(subscriberOf(ip), count);
  }

  private changed(place: Place): void {
    if (place.protocol !== 'active') this.revision++;
  }
}
