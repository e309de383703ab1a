declare
  utgrid_realtime {prefix}ut_realtime_reporter := {prefix}ut_realtime_reporter();
  utgrid_junit {prefix}ut_junit_reporter := {prefix}ut_junit_reporter();
  utgrid_stack varchar2(32767);
  utgrid_piece varchar2(32767);
begin
  dbms_output.enable(null);
  dbms_output.new_line;
  {print_reports}
  :stack := substr(utgrid_stack, 1, 4000);
  {read_output}
end;
