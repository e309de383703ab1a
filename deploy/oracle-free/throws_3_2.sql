-- The forms of %throws that utPLSQL has from 3.2.3 on, for `utgrid verify`.
create or replace package test_local_throws as
  --%suite(Local names in throws)

  c_code constant integer := -20001;
  e_plain exception;
  e_numbered exception;
  pragma exception_init(e_numbered, -20002);

  --%test(passed: a constant)
  --%throws(c_code)
  procedure by_constant;

  --%test(passed: an exception with a number)
  --%throws(e_numbered)
  procedure numbered;

  --%test(passed: an exception without a number)
  --%throws(e_plain)
  procedure plain;

  --%test(failed: another exception is raised)
  --%throws(e_plain)
  procedure another;
end;
/

create or replace package body test_local_throws as
  procedure by_constant is begin raise_application_error(c_code, 'as told'); end;
  procedure numbered is begin raise e_numbered; end;
  procedure plain is begin raise e_plain; end;
  procedure another is begin raise e_numbered; end;
end;
/
