import { compressDatagram } from '../wire/datagram.js';
import { type Exchange, sendPlain, Task } from './exchange.js';

const INDICATIONS = 3;

/** The proposal's exchange. Nothing is acknowledged, so a hit is gone once it is sent, and silence is a refusal. */
export const plainExchange: Exchange = {
  isAcknowledged: false,

  offer(host, querier, offer) {
    const { clock, settings } = host.surroundings;
    const task = new Task();
    const indicate = (attempt: number): void => {
      const next = (): void => (attempt < INDICATIONS ? indicate(attempt + 1) : offer.onSilence('refused'));
      offer.onIndication(attempt);
      task.hold(
        sendPlain(host, querier, offer.indication, (sent) => {
          if (task.cancelled) return;
          if (sent) task.hold(clock.after(settings.osqhRetry * 2 ** (attempt - 1), next));
          else offer.onSilence('udpFailed');
        }),
      );
    };
    indicate(1);
    return task;
  },

  deliver(host, querier, hit, compress, listener) {
    const task = new Task();
    const datagram = compress ? compressDatagram(hit) : hit;
    return task.hold(
      sendPlain(host, querier, datagram, (sent) => {
        if (task.cancelled) return;
        if (!sent) return listener.onEnd({ by: 'tcp', reason: 'udpFailed' });
        host.stats.countHit(hit.length, datagram.length);
        listener.onEnd({ by: 'udp', udpBytes: datagram.length, acknowledged: false });
        listener.onSent();
      }),
    );
  },
};
