// Takes a scenario as JSON and prints its outcome, so that each run can have a processor core of its own.
import { simulate } from './simulation.js';

console.log(JSON.stringify(simulate(JSON.parse(process.argv[2]))));
