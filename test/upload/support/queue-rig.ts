import { VirtualClock } from '../../../src/base/clock.js';
import { seededRandom } from '../../../src/base/random.js';
import { UploadQueue } from '../../../src/upload/queue/upload-queue.js';

export const FILE = 'A'.repeat(32);
export const OTHER_FILE = 'B'.repeat(32);
export const FILE_SIZE = 1_000_000;

/** The queue on a virtual clock, with clients that remember what they were told. */
export function queueRig({ uploadSlots = 1, uploadQueue = 5000 } = {}) {
  const clock = new VirtualClock();
  const settings = { uploadSlots, uploadQueue };
  const callbacks = [];
  const queue = new UploadQueue({
    settings,
    clock,
    random: seededRandom(6),
    callBack: (id, target, onUnreachable) => callbacks.push({ id, target, onUnreachable, at: clock.now() }),
    estimateWait: (bytesAhead) => bytesAhead / 1000,
  });
  let clients = 0;

  function connect() {
    const connection = {
      open: true,
      close() {
        connection.open = false;
        queue.disconnected(connection);
      },
    };
    return connection;
  }

  function client(protocol, fixed = {}) {
    clients++;
    let lastAsk;
    const self = {
      ip: fixed.ip ?? `10.${clients >> 16}.${(clients >> 8) & 255}.${clients & 255}`,
      connection: connect(),
      told: undefined,
      ask(changes = {}) {
        if (!self.connection.open) self.connection = connect();
        const ticket = protocol === 'parq' && { id: self.told?.id, position: self.told?.position };
        const file = { sha1: FILE, fileSize: FILE_SIZE, bytes: FILE_SIZE };
        lastAsk = { protocol, ip: self.ip, connection: self.connection, ...file, ...ticket, ...fixed, ...changes };
        const verdict = queue.request(lastAsk);
        if (verdict.outcome === 'wait') self.told = verdict.reply;
        if (verdict.outcome === 'refuse' || verdict.keepsConnection === false) self.connection.close();
        return verdict;
      },
      finish: () => queue.finished(lastAsk),
      disconnect: () => self.connection.close(),
    };
    return self;
  }

  /** A client that has asked once. */
  function arrive(protocol, fixed?) {
    const arrived = client(protocol, fixed);
    arrived.ask();
    return arrived;
  }

  const wait = (seconds) => clock.advance(1000 * seconds);
  const crowd = (count, protocol = 'parq') => Array.from({ length: count }, () => arrive(protocol));
  return { clock, settings, queue, callbacks, client, arrive, crowd, wait };
}

/** A rig whose slots are all taken, the first by `holder`. */
export function busyRig(options?) {
  const rig = queueRig(options);
  const holders = rig.crowd(rig.settings.uploadSlots, 'passive');
  return { ...rig, holder: holders[0], holders };
}
