// For long work that lets other work in between its steps. Unlike `setImmediate`, it keeps a busy node from napping
// before the next step.
let waiting = 0;

export const isWorkWaitingForTurn = (): boolean => waiting > 0;

export function onNextTurn(step: () => void): void {
  waiting++;
  setImmediate(() => {
    waiting--;
    step();
  });
}

export const nextTurn = (): Promise<void> => new Promise((resolve) => onNextTurn(resolve));
