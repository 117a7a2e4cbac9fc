import type { Clock } from '../../base/clock.js';
import type { Random } from '../../base/random.js';
import type { Settings } from '../../settings/declarations.js';
import { subscriberOf } from '../../wire/address.js';
import type { QueueReply, QueueRequest } from '../../wire/queue-headers.js';
import type { Connection, Place, StoredPlace } from './place.js';
import { Slots, type Wanted } from './slots.js';
import { termsFor } from './timing.js';
import { type CallBack, WaitingLine } from './waiting-line.js';

export const MAX_PLACES_PER_ADDRESS = 8;
const ID_BYTES = 16;
// gtk-gnutella counts whole seconds, so a wait that it honours can look a little short.
const EARLY_TOLERANCE_MS = 2000;

/** A request for part of a file. */
export interface Ask extends QueueRequest, Wanted {
  connection: Connection;
  ip: string;
  bytes: number;
}

export type Refusal = 'queueFull' | 'addressLimit' | 'tooSoon' | 'wrongPosition';

export type Verdict =
  | { outcome: 'serve' }
  | { outcome: 'wait'; reply: QueueReply; keepsConnection: boolean }
  | { outcome: 'refuse'; why: Refusal };

export interface QueueParts {
  settings: Readonly<Pick<Settings, 'uploadSlots' | 'uploadQueue'>>;
  clock: Clock;
  random: Random;
  callBack: CallBack;
  /** Seconds until a client with this many bytes queued ahead of it has a slot. */
  estimateWait(bytesAhead: number): number;
}

/** Decides who gets an upload slot: one first-come queue for PARQ, active and passive clients. */
export class UploadQueue {
  readonly line: WaitingLine;
  readonly slots: Slots;

  constructor(private readonly parts: QueueParts) {
    this.line = new WaitingLine(parts.clock, parts.callBack);
    this.slots = new Slots(parts.clock, () => parts.settings.uploadSlots);
  }

  get length(): number {
    return this.line.order.size;
  }

  /** A newcomer would get neither a slot nor a place. */
  get full(): boolean {
    return this.length >= this.parts.settings.uploadQueue && this.length >= this.slots.free;
  }

  /** After `serve`, call `finished` or `disconnected`. A connection has one request at a time. */
  request(ask: Ask): Verdict {
    if (this.slots.resume(ask.connection, ask)) return { outcome: 'serve' };
    const place = this.claim(ask);
    if (!place) return this.admit(ask);
    if (place.protocol === 'active' && place.sha1 !== ask.sha1) {
      this.line.leave(place, 'changedFile');
      return this.admit(ask);
    }
    const fault = this.faultOf(place, ask);
    if (fault) {
      this.line.leave(place, fault);
      return { outcome: 'refuse', why: fault };
    }
    if (!this.hasSlotFor(this.line.order.positionOf(place))) return this.keepWaiting(place, ask);
    this.line.leave(place, 'served');
    return this.serve(ask);
  }

  /** The reply is sent. A servent that has had a whole file has no more use for its slot. */
  finished({ connection, bytes, fileSize, webSeed }: Ask): void {
    if (webSeed || bytes < fileSize) this.slots.pause(connection, bytes);
    else this.slots.release(connection);
  }

  disconnected(connection: Connection): void {
    this.slots.release(connection);
    const place = this.line.on(connection);
    if (place) this.line.connectionLost(place);
  }

  /** An active client's place ends with its connection, so it is not stored. */
  stored(): StoredPlace[] {
    return [...this.line.order.items()]
      .filter((place) => place.protocol !== 'active')
      .map(({ id, protocol, ip, callbackPort, sha1, bytes, toldPosition }) => {
        return { id, protocol, ip, callbackPort, sha1, bytes, toldPosition };
      });
  }

  stop(): void {
    this.line.stop();
    this.slots.stop();
  }

  /** Free slots are kept for the head of the line, one each, however long those clients take to ask again. */
  hasSlotFor(position: number): boolean {
    return position <= this.slots.free;
  }

  /** Finds the client's place. A connection speaks for one place only, and a place has one connection. */
  private claim({ protocol, id, ip, connection }: Ask): Place | undefined {
    const held = this.line.on(connection);
    let place = held?.protocol === protocol ? held : undefined;
    if (protocol === 'passive') place = this.line.passiveAt(ip);
    if (protocol === 'parq' && id !== undefined) place = this.line.withId(id);
    if (held && held !== place) this.line.connectionLost(held);
    if (place && held !== place) this.line.hangUp(place);
    return place;
  }

  private faultOf(place: Place, { position, ip }: Ask): Exclude<Refusal, 'queueFull'> | undefined {
    // A passive client does not know that there are rules.
    if (place.protocol === 'passive') return undefined;
    if (this.parts.clock.now() < place.notBefore - EARLY_TOLERANCE_MS) return 'tooSoon';
    if (position !== undefined && position !== place.toldPosition) {
      const toldJustBeforeCrash = place.restored && position < place.toldPosition;
      if (!toldJustBeforeCrash) return 'wrongPosition';
    }
    const moved = ip !== place.ip && subscriberOf(ip) !== subscriberOf(place.ip);
    return moved && this.line.countAt(ip) >= MAX_PLACES_PER_ADDRESS ? 'addressLimit' : undefined;
  }

  private admit(ask: Ask): Verdict {
    if (this.hasSlotFor(this.length + 1)) return this.serve(ask);
    if (this.full) return { outcome: 'refuse', why: 'queueFull' };
    if (this.line.countAt(ask.ip) >= MAX_PLACES_PER_ADDRESS) return { outcome: 'refuse', why: 'addressLimit' };
    const { protocol, ip, sha1, bytes } = ask;
    const id = this.parts.random.bytes(ID_BYTES).toString('hex');
    return this.keepWaiting(this.line.join({ id, protocol, ip, sha1, bytes, toldPosition: 0 }), ask);
  }

  private serve(ask: Ask): Verdict {
    this.slots.take(ask.connection, ask);
    return { outcome: 'serve' };
  }

  private keepWaiting(place: Place, ask: Ask): Verdict {
    const { order } = this.line;
    const { id, protocol } = place;
    const position = order.positionOf(place);
    const { retryAfter, lifetime, keepsConnection } = termsFor(protocol, position);
    if (ask.ip !== place.ip) this.line.move(place, ask.ip);
    // Otherwise a stranger could have us dial a third party.
    place.callbackPort = ask.node?.ip === ask.ip ? ask.node.port : undefined;
    place.sha1 = ask.sha1;
    place.bytes = ask.bytes;
    place.toldPosition = position;
    this.line.renew(place, keepsConnection ? ask.connection : undefined, retryAfter, lifetime);
    const eta = Math.ceil(this.parts.estimateWait(order.weightAhead(place)));
    const limit = this.parts.settings.uploadSlots;
    const reply = { protocol, id, position, length: this.length, limit, eta, retryAfter, lifetime };
    return { outcome: 'wait', reply, keepsConnection };
  }
}
