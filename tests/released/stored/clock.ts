// Stored data has times in it, so its servers run near the date when it was made, whatever today's is.

/** Sets this runtime's clock back by `lag` milliseconds. */
export function setClockBack(lag) {
  const realNow = Date.now;
  Date.now = () => realNow() - lag;
}

/** An object's alarms go by the machine's clock. */
export function moveAlarms(storage, lag) {
  const [getAlarm, setAlarm] = [storage.getAlarm.bind(storage), storage.setAlarm.bind(storage)];
  storage.setAlarm = (time) => setAlarm(time + lag);
  storage.getAlarm = () => getAlarm().then((time) => time && time - lag);
}
