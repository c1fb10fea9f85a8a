export const wantsStandby = (): boolean =>
  !/^(off|false|no|0)$/i.test(process.env.REWIND_STANDBY ?? '');
