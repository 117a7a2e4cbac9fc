// The everyday load on a node that has been up for a while. `live` measures one whose code V8 is still compiling.
import { compare, ranSealed, ROUNDS, TIMES } from '../live/compare.js';
import { startGtkGnutella, startOsqh } from '../live/subjects.js';
import { USUAL_SIZE } from '../live/trial.js';
import { MIXES } from '../live/workload.js';

const LOAD = { ...USUAL_SIZE, ...TIMES, queriesPerSecond: 500, writesEachMessage: true };
/** Past the first minute, after which the node also keeps its heap more compact. */
const WARM_UP_SECONDS = 70;

export async function run(): Promise<void> {
  if (!process.env.GTK_GNUTELLA) return console.log('This benchmark needs GTK_GNUTELLA.');
  if (ranSealed('settled')) return;
  console.log(`Method: as in the live benchmark at ${LOAD.queriesPerSecond} queries a second, each on its own, but this node has ${WARM_UP_SECONDS} s of
warm-up. gtk-gnutella, which has nothing to compile, keeps its ${TIMES.warmUpSeconds} s. Median of ${ROUNDS} trials.`);
  const contenders = { osqh: () => startOsqh(), 'gtk-gnutella': () => startGtkGnutella(USUAL_SIZE) };
  for (const [name, mix] of Object.entries(MIXES)) {
    const planFor = (contender: string) => ({
      ...LOAD,
      mix,
      ...(contender === 'osqh' && { warmUpSeconds: WARM_UP_SECONDS }),
    });
    await compare(name, contenders, planFor, ROUNDS);
  }
}
