import type { Reclaimed } from '../../model/scan.js';
import { activeStart, type State } from '../../model/state.js';
import type { Context } from '../context.js';
import { readHead } from '../stored/entries.js';
import { readProgress } from '../stored/progress.js';

/**
 * How far the blocks below a state's active portion are emptied. Undefined if a newer record, such as a delete, has let
 * more go: with that state, what is left would pass for the whole stream.
 */
export async function loadReclaimed(context: Context, stream: string, state: State): Promise<Reclaimed | undefined> {
  const progress = await readProgress(context, stream);
  if (progress.announced <= state.gone) return progress;
  const { state: now } = await readHead(context, stream);
  // A base that keeps moving must not keep a read from starting, so a newer trim counts only once reclaim has followed it.
  const isReclaimedFurther = progress.announced >= activeStart(state) && activeStart(now) > activeStart(state);
  return now.deleted || now.gone > state.gone || isReclaimedFurther ? undefined : progress;
}
