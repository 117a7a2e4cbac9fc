import { wireBytes } from '../udp/wire-bytes.js';
import { type Exchange, Task } from './exchange.js';

/**
 * An acknowledged indication that draws no claim looks the same whether the querier refused or its claim was lost, and
 * gtk-gnutella repeats a claim only after 5 s. Each further indication draws another. That this many in a row lose
 * their claim while nothing else is lost happens a few times in a million rounds, at the worst rate of loss.
 */
const INDICATIONS_BEFORE_REFUSAL = 6;
/** After the last one, in units of `--osqh-retry`. By default it outlasts gtk-gnutella's own repeat. */
const LAST_WAIT = 3;
/** On a path that loses datagrams, the hits wait no longer than this for a claim. */
const LOSSY_PATIENCE_MS = 3000;
/** One hit may be unlucky. So many in a row show a path that takes small datagrams only, or has closed. */
const FAILURES_UNTIL_UNREACHABLE = 3;

/** The exchange over semi-reliable UDP. Whatever is in doubt goes by TCP: a copy too many is better than none. */
export const acknowledgedExchange: Exchange = {
  isAcknowledged: true,

  offer({ surroundings, stats }, querier, offer) {
    const { clock, settings, reliable } = surroundings;
    const task = new Task();
    const path = reliable.paths.use(querier);
    const startedAt = clock.now();

    const afterWait = (attempt: number): void => {
      const isLast = attempt === INDICATIONS_BEFORE_REFUSAL;
      if (path.isLossy(clock.now()) && (isLast || clock.now() - startedAt >= LOSSY_PATIENCE_MS))
        return offer.onSilence('claimLost');
      if (!isLast) return indicate(attempt + 1);
      task.hold(clock.after(LAST_WAIT * settings.osqhRetry, () => offer.onSilence('refused')));
    };
    const indicate = (attempt: number): void => {
      offer.onIndication(attempt);
      const transmission = reliable.send(offer.indication, querier, {
        onDatagram: (bytes) => stats.countDatagram(bytes, querier),
        onAnswer: (bytes) => (stats.udpWireBytes += wireBytes(bytes, querier)),
        onEnd(ending) {
          if (task.cancelled) return;
          if (ending === 'notSent') return offer.onSilence('udpFailed');
          if (ending === 'acknowledged') {
            const waitMs = Math.min(settings.osqhRetry, path.timeoutMs * 2 ** (attempt - 1));
            return void task.hold(clock.after(waitMs, () => afterWait(attempt)));
          }
          path.markUnreachable(clock.now());
          offer.onSilence('offerUnacknowledged');
        },
      });
      task.hold(transmission);
    };
    indicate(1);
    return task;
  },

  // The layer deflates by itself, whatever the claim allows.
  deliver({ surroundings, stats }, querier, hit, _compress, listener) {
    const { clock, settings, reliable } = surroundings;
    const path = reliable.paths.use(querier);
    let udpBytes = 0;
    const transmission = reliable.send(
      hit,
      querier,
      {
        onDatagram: (bytes) => stats.countDatagram(bytes, querier),
        onAnswer: (bytes) => (stats.udpWireBytes += wireBytes(bytes, querier)),
        onSent(bytes) {
          udpBytes = bytes;
          stats.countHit(hit.length, bytes);
          listener.onSent();
        },
        onEnd(ending) {
          if (ending === 'acknowledged') return listener.onEnd({ by: 'udp', udpBytes, acknowledged: true });
          if (ending === 'notSent') return listener.onEnd({ by: 'tcp', reason: 'udpFailed' });
          if (path.failures >= FAILURES_UNTIL_UNREACHABLE) path.markUnreachable(clock.now());
          listener.onEnd({ by: 'tcp', reason: 'hitUnacknowledged' });
        },
      },
      settings.osqhMaxDatagram,
    );
    return new Task().hold(transmission);
  },
};
