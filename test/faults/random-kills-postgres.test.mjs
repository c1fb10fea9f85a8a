// Restores reload the server here, and snapshots freeze it or, with its unlogged table, halt it.
import { runPostgresPair } from './harness.mjs';
import { describeModel } from './model.mjs';

describeModel(runPostgresPair);
