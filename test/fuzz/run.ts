// `npm run fuzz [-- --runs N --seed S TARGET...]`. See docs/robustness.md.
import { parseArgs } from 'node:util';
import { formatShare } from '../../src/base/format.js';
import { type Random, randomBelow, seededRandom } from '../../src/base/random.js';
import { type Edit, inputOf, MAX_EDITS, MAX_NOISE, NOISE_RARITY, type Recipe } from './mutation.js';
import type { Target } from './target.js';
import { TARGETS } from './targets.js';

const BATCH = 5000;
const MAX_FINDINGS_SHOWN = 5;

function refuse(problem: string): never {
  console.error(`${problem}\nUsage: npm run fuzz -- [--runs N] [--seed S] [TARGET...]`);
  console.error(`Targets: ${TARGETS.map(({ name }) => name).join(', ')}`);
  process.exit(2);
}

function readArguments() {
  const options = { runs: { type: 'string', default: '1000000' }, seed: { type: 'string', default: '1' } } as const;
  try {
    const { values, positionals } = parseArgs({ options, allowPositionals: true });
    if (!/^[1-9]\d*$/.test(values.runs) || !/^\d+$/.test(values.seed)) refuse('--runs and --seed take whole numbers.');
    const named = positionals.map((name) => TARGETS.find((one) => one.name === name) ?? refuse(`No target "${name}".`));
    return { runs: Number(values.runs), seed: Number(values.seed), targets: named.length > 0 ? named : TARGETS };
  } catch (error) {
    return refuse((error as Error).message);
  }
}

/** Drawn directly: fast-check takes longer to make an input than most parsers take to read it. */
function drawRecipe(random: Random): Recipe {
  if (randomBelow(random, NOISE_RARITY) === 0) return random.bytes(randomBelow(random, MAX_NOISE));
  const number = () => randomBelow(random, 2 ** 31);
  const edits: Edit[] = [];
  do edits.push([number(), number(), number()]);
  while (edits.length < MAX_EDITS && random.fraction() < 0.5);
  return { sample: number(), edits };
}

async function fuzz({ samples, start }: Target, runs: number, seed: number) {
  const random = seededRandom(seed);
  /** The shortest input for each place that failed. */
  const findings = new Map<string, { input: Buffer; run: number; error: Error }>();
  let [accepted, failed, check] = [0, 0, start()];
  for (let run = 1; run <= runs; run++) {
    const recipe = drawRecipe(random);
    try {
      if (await check(inputOf(recipe, samples))) accepted++;
      if (run % BATCH === 0) check = start();
    } catch (thrown) {
      const [error, input] = [thrown as Error, inputOf(recipe, samples)];
      const place =
        error.stack
          ?.match(/^ +at .*/gm)
          ?.slice(0, 2)
          .join() ?? String(error);
      if (input.length < (findings.get(place)?.input.length ?? Infinity)) findings.set(place, { input, run, error });
      failed++;
      check = start();
    }
  }
  return { accepted, failed, findings: [...findings.values()] };
}

const printRow = (name: string, ...cells: (string | number)[]) =>
  console.log(name.padEnd(16) + cells.map((cell) => cell.toLocaleString('en-US').padStart(12)).join(''));

const { runs, seed, targets } = readArguments();
printRow(`seed ${seed}`, 'inputs', 'accepted', 'failed', 'CPU s');
for (const each of targets) {
  const before = process.cpuUsage();
  const { accepted, failed, findings } = await fuzz(each, runs, seed);
  const { user, system } = process.cpuUsage(before);
  printRow(each.name, runs, formatShare(accepted, runs), failed, Math.round((user + system) / 1e6));
  for (const { input, run, error } of findings.slice(0, MAX_FINDINGS_SHOWN)) {
    console.log(`\n  input ${run}: ${input.toString('hex')}\n  ${error.stack?.split('\n    at async')[0]}\n`);
    process.exitCode = 1;
  }
}
