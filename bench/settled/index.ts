// The everyday load on nodes that have been up for a while. `live` measures one whose code V8 is still compiling.
import { compare, ranSealed, ROUNDS } from '../live/compare.js';
import { startGtkGnutella, startOsqh } from '../live/subjects.js';
import { USUAL_SIZE } from '../live/trial.js';
import { MIXES } from '../live/workload.js';

/** The warm-up lasts past the first minute, after which the node also keeps its heap more compact. */
const LOAD = { ...USUAL_SIZE, warmUpSeconds: 62, seconds: 20, queriesPerSecond: 500, writesEachMessage: true };

export async function run(): Promise<void> {
  if (!process.env.GTK_GNUTELLA) return console.log('This benchmark needs GTK_GNUTELLA, built with a recent date.');
  if (ranSealed('settled')) return;
  console.log(`Method: as in the live benchmark at ${LOAD.queriesPerSecond} queries a second, each on its own, but both nodes have ${LOAD.warmUpSeconds} s of
warm-up, and ${LOAD.seconds} s are measured. Median of ${ROUNDS} trials.`);
  const contenders = { osqh: () => startOsqh(), 'gtk-gnutella': () => startGtkGnutella(USUAL_SIZE) };
  for (const [name, mix] of Object.entries(MIXES)) await compare(name, contenders, { ...LOAD, mix });
}
