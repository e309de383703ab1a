begin
  utgrid_{report}.set_reporter_id(hextoraw(:{report}_id));
  for r in (select text from table(utgrid_{report}.get_lines(10, 60))) loop
    dbms_output.put_line(:marker || ' {report}');
    for i in 1 .. ceil(nvl(length(r.text), 0) / 2000.0) loop
      utgrid_piece := substr(r.text, i * 2000 - 1999, 2000);
      dbms_output.put_line(:marker || '|' || replace(utgrid_piece, chr(10), chr(30)));
    end loop;
  end loop;
exception
  when others then
    utgrid_stack := nvl(utgrid_stack, dbms_utility.format_error_stack);
end;
