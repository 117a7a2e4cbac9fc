import { kindOf, type MessageKind, muidOf } from '../../src/wire/message.js';
import { parseVendor, type VendorKind } from '../../src/wire/vendor.js';
import { until } from './wait.js';

type Kind = MessageKind | VendorKind;

const isOfKind = (message: Buffer, kind: Kind) =>
  kindOf(message) === kind || (kindOf(message) === 'vendor' && parseVendor(message).kind === kind);

/** The messages that have come and were not taken. `muid` may also be a whole message, which starts with one. */
export class Inbox {
  readonly received: Buffer[] = [];

  all(kind: Kind, muid?: Buffer) {
    return this.received.filter(
      (message) => isOfKind(message, kind) && (!muid || muidOf(message).equals(muidOf(muid))),
    );
  }

  /** The first such message, once it is here. */
  first(kind: Kind, muid?: Buffer) {
    return until(() => this.all(kind, muid)[0], `a ${kind}`);
  }

  /** Like `first`, and takes the message out. */
  async take(kind: Kind, muid?: Buffer) {
    const message = await this.first(kind, muid);
    this.received.splice(this.received.indexOf(message), 1);
    return message;
  }
}
