import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Cast, startCast } from './cast.js';
import type { Resident } from './resident.js';
import { searchAllTheTime } from './searches.js';
import { judge } from './verdict.js';

/** Ultrapeers pass on their leaves' QRP tables about once a minute. */
const SETTLE_MS = 90_000;

export interface TownOptions {
  minutes: number;
  cli: string;
  /** A folder for each resident's log. */
  logs: string | undefined;
}

/** True if the town passed. */
export async function runTown({ minutes, cli, logs }: TownOptions) {
  const residents: Resident[] = [];
  const cleanUps: (() => unknown)[] = [];
  const interrupted = new Promise<false>((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => resolve(false));
  });
  const live = async () => {
    console.log('Starting the residents.');
    const cast = await startCast(minutes, cli, residents, cleanUps);
    console.log(`Linked. In ${SETTLE_MS / 1000} s they search, for ${minutes} minutes.`);
    await sleep(SETTLE_MS);
    // In so small a town, LimeWire may be linked with every ultrapeer that could connect back to it.
    for (const lime of cast.limeWires)
      console.log(
        `${lime.name} ${(await lime.showReachable()) ? 'has learned' : 'had to be told'} that it can be reached.`,
      );
    const untidy = await searchAndProbe(cast);
    if (logs) for (const node of cast.nodes) save(logs, `${node.name} counters`, await countersOf(node));
    return judge(cast, residents, untidy);
  };
  try {
    return await Promise.race([live(), interrupted]);
  } finally {
    if (logs) for (const { name, log } of residents) if (log) save(logs, name, log);
    await Promise.all(residents.map((resident) => resident.stop()));
    for (const cleanUp of cleanUps) await cleanUp();
  }
}

async function searchAndProbe({ searches, planted, probers }: Cast) {
  const over = new AbortController();
  const searching = Promise.all(
    [...searches].map(([name, search], index) =>
      searchAllTheTime(
        search,
        planted.filter(({ searcher }) => searcher === name),
        index / searches.size,
      ),
    ),
  ).finally(() => over.abort());
  let minute = 0;
  const progress = setInterval(() => {
    const found = planted.filter(({ foundAt }) => foundAt).length;
    console.log(`Minute ${++minute}: ${found} of ${planted.length} planted files found.`);
  }, 60_000);
  try {
    const [counts] = await Promise.all([searching, ...probers.map((prober) => prober.run(over.signal))]);
    const sum = (field: 'searches' | 'answered') => counts.reduce((total, count) => total + count[field], 0);
    return { searches: sum('searches'), answered: sum('answered') };
  } finally {
    clearInterval(progress);
  }
}

async function countersOf({ ask }: Cast['nodes'][number]) {
  let text = '';
  for (const command of ['status', 'peers', 'traffic', 'osqh', 'drops'])
    text += `> ${command}\n${await ask(command)}\n`;
  return text;
}

function save(folder: string, name: string, text: string) {
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, `${name.toLowerCase().replaceAll(' ', '-')}.log`), text);
}
