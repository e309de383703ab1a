declare
  utgrid_realtime {prefix}ut_realtime_reporter := {prefix}ut_realtime_reporter();
  utgrid_junit {prefix}ut_junit_reporter := {prefix}ut_junit_reporter();
  utgrid_stack varchar2(32767);
  utgrid_backtrace varchar2(32767);
  
begin
  dbms_output.enable(null);
  begin
    {prefix}ut_runner.run(
      a_paths => {prefix}ut_varchar2_list({paths}),
      a_reporters => {prefix}ut_reporters(utgrid_realtime, utgrid_junit),
      a_force_manual_rollback => {manual},
      a_random_test_order_seed => to_number(:seed)
    );
  exception
    when others then
      utgrid_stack := dbms_utility.format_error_stack;
      utgrid_backtrace := dbms_utility.format_error_backtrace;
  end;
  dbms_output.enable(null);
  {stray_expectations}
  :realtime_id := rawtohex(utgrid_realtime.get_reporter_id());
  :junit_id := rawtohex(utgrid_junit.get_reporter_id());
  :stack := substr(utgrid_stack, 1, 4000);
  :backtrace := substr(utgrid_backtrace, 1, 4000);
  {read_output}
end;
