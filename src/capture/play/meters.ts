import { emptyTally } from '../../base/tally.js';
import { emptyVolumes } from '../../base/volume.js';
import { MESSAGE_KINDS } from '../../wire/message.js';

/** What passes between the player and the target. "In" and "out" are as the target sees them. */
export class Meters {
  /** Whole messages by TCP and UDP, before compression. */
  readonly messages = { in: emptyVolumes(MESSAGE_KINDS), out: emptyVolumes(MESSAGE_KINDS) };
  /** What the sockets carried, compressed, without handshakes and without IP, TCP and UDP headers. */
  readonly bytes = { tcp: { in: 0, out: 0 }, udp: { in: 0, out: 0 } };
  /** Captured messages that the target was not sent. */
  readonly notPlayed = emptyTally(['unplayableKind', 'malformed', 'noLink']);
}
