import { runPair } from './harness.mjs';
import { describeModel } from './model.mjs';

describeModel(runPair, { restore: 450, undo: 450 });
