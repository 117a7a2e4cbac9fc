// The thread of a large scan. scan-thread.ts starts it. Where a call fails it gives null, and the scanner asks again.
import { lstatSync, opendirSync } from 'node:fs';
import { parentPort } from 'node:worker_threads';
import { type Facts, factsOf } from './facts.js';

export type Question = { paths: string[] } | { folder: string; most: number };

function factsAt(path: string): Facts | null {
  try {
    return factsOf(lstatSync(path, { bigint: true }));
  } catch {
    return null;
  }
}

function namesIn(folder: string, most: number): string[] | null {
  const names: string[] = [];
  try {
    const directory = opendirSync(folder);
    try {
      for (let next; names.length <= most && (next = directory.readSync());) names.push(next.name);
    } finally {
      directory.closeSync();
    }
  } catch {
    return null;
  }
  return names.length <= most ? names : null;
}

parentPort?.on('message', (question: Question) => {
  const answer = 'paths' in question ? question.paths.map(factsAt) : namesIn(question.folder, question.most);
  // JSON is read faster than a structured clone.
  parentPort?.postMessage(JSON.stringify(answer));
});
