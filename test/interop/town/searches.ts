import { setTimeout as sleep } from 'node:timers/promises';
import { type Folder, plant, UNTIDY_SEARCHES } from './folders.js';
import type { Search } from './resident.js';

/**
 * A searcher looks for one planted file in each round, and for something untidy in every other. gtk-gnutella sends one
 * OOB hit of ten entries to an address about every 5 s, so more would pile up there for the leaves of one proxy.
 */
const ROUND_MS = 30_000;
/** As a person would, it then tries other words of the name. */
const PATIENCE_MS = 45_000;
const TRIES = 3;

export interface PlantedFile {
  searcher: string;
  owner: string;
  words: string[];
  /** Which try found it. */
  foundAt?: number;
}

/** One file for each round of each searcher, in the other residents' folders by turns. */
export function plantFiles(searchers: string[], folders: Record<string, Folder>, minutes: number): PlantedFile[] {
  const rounds = Math.ceil((minutes * 60_000) / ROUND_MS);
  return searchers.flatMap((searcher, offset) => {
    const owners = Object.keys(folders).filter((owner) => owner !== searcher);
    return Array.from({ length: rounds }, (_, round) => {
      const owner = owners[(offset + round) % owners.length]!;
      return { searcher, owner, words: plant(folders[owner]!, round + 2 * offset) };
    });
  });
}

/** Returns once the last of the files is found or given up. `phase`, from 0 to 1, spreads the searchers over a round. */
export async function searchAllTheTime(search: Search, files: PlantedFile[], phase: number) {
  const untidy: (() => boolean)[] = [];
  const roundOf = async (file: PlantedFile, round: number) => {
    await sleep((round + phase / 2) * ROUND_MS);
    const searchUntidy = async () => {
      if (round % 2 === 1) return;
      await sleep(ROUND_MS / 2);
      const turn = round + Math.floor(phase * 2 * UNTIDY_SEARCHES.length);
      const words = UNTIDY_SEARCHES[turn % UNTIDY_SEARCHES.length]!;
      const names = await search(words);
      untidy.push(() => names().some((name) => name.includes(words)));
    };
    await Promise.all([lookFor(search, file), searchUntidy()]);
  };
  await Promise.all(files.map(roundOf));
  return { searches: untidy.length, answered: untidy.filter((isAnswered) => isAnswered()).length };
}

async function lookFor(search: Search, file: PlantedFile) {
  for (let attempt = 1; attempt <= TRIES; attempt++) {
    const names = await search(file.words.filter((_, index) => index !== TRIES - attempt).join(' '));
    for (let waited = 0; waited < PATIENCE_MS; waited += 1000) {
      await sleep(1000);
      if (!names().some((name) => name.startsWith(file.words.join(' ')))) continue;
      file.foundAt = attempt;
      return;
    }
  }
}
